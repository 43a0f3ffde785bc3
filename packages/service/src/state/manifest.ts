import { crc32 } from 'node:zlib';

export const MANIFEST_NAME: string = 'snf-state.json';
const FORMAT: string = 'snf-state';
/** It covers the manifest, the journals, and the bytes of a flow's state and binding in them. */
const VERSION: number = 1;

/** The part of a journal that a checkpoint holds. What follows it was cut short by a crash. */
export interface JournalExtent {
  readonly name: string;
  readonly bytes: number;
  readonly crc32: number;
}

/** The flows of one ingress point at one moment. */
export interface Checkpoint {
  readonly nfs: readonly string[];
  readonly flows: number;
  /** Oldest first. */
  readonly journals: readonly JournalExtent[];
}

export interface SavedIngress extends Checkpoint {
  readonly ingress: string;
}

export function journalName(lane: number, tag: string): string {
  return `flows-${lane}-${tag}.bin`;
}

/** Undefined for a file that is not a journal. */
export function laneOfJournal(name: string): number | undefined {
  const match = /^flows-(\d+)-[0-9a-f]{12}\.bin$/.exec(name);
  return match === null ? undefined : Number(match[1]);
}

export function formatManifest(ingresses: readonly SavedIngress[]): string {
  const manifest = { format: FORMAT, version: VERSION, ingresses, crc32: crc32(JSON.stringify(ingresses)) };
  return `${JSON.stringify(manifest, undefined, 2)}\n`;
}

/** Throws what is wrong with it. */
export function parseManifest(text: string): SavedIngress[] {
  let manifest: { format?: unknown; version?: unknown; ingresses?: unknown; crc32?: unknown } | null;
  try {
    manifest = JSON.parse(text);
  } catch {
    throw new Error(`${MANIFEST_NAME} is damaged: it is not JSON`);
  }
  if (manifest?.format !== FORMAT) throw new Error(`${MANIFEST_NAME} was not written by snf`);
  const { version, ingresses } = manifest;
  if (typeof version === 'number' && version > VERSION) {
    throw new Error(`a newer snf wrote it, in format ${version}; this one reads format ${VERSION}`);
  }
  if (version !== VERSION || !Array.isArray(ingresses) || manifest.crc32 !== crc32(JSON.stringify(ingresses))) {
    throw new Error(`${MANIFEST_NAME} is damaged: its checksum is wrong`);
  }
  return ingresses;
}
