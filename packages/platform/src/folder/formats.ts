import { crc32 } from 'node:zlib';
import { checkLimits, checkName, checkTenant } from '../checks.ts';
import type { Limits } from '../types.ts';

export const MARKER_NAME: string = 'snf-platform.json';
export const RECORD_NAME: string = 'function.json';
/** It covers the folder's layout and both files here. Packages, flows and usage lines have versions of their own. */
const VERSION: number = 1;

/** All that stays in memory of a function that sleeps. */
export interface FunctionRecord {
  readonly name: string;
  readonly tenant: string;
  readonly revision: number;
  readonly deployedAt: string;
  /** Where they differ from the platform's. */
  readonly limits: Partial<Limits>;
  readonly packageCrc32: number;
}

function format(kind: string, fields: object): string {
  return `${JSON.stringify({ format: kind, version: VERSION, ...fields }, undefined, 2)}\n`;
}

function parse(text: string, kind: string, fileName: string): Record<string, unknown> {
  let fields: Record<string, unknown> | null;
  try {
    fields = JSON.parse(text);
  } catch {
    throw new Error(`${fileName} is damaged: it is not JSON`);
  }
  if (fields?.format !== kind) throw new Error(`${fileName} was not written by snf`);
  const { version } = fields;
  if (typeof version === 'number' && version > VERSION)
    throw new Error(`a newer snf wrote it, in format ${version}; this one reads format ${VERSION}`);
  if (version !== VERSION) throw new Error(`${fileName} is damaged: it has no valid version`);
  return fields;
}

export function formatMarker(secret: Buffer): string {
  return format('snf-platform', { secret: secret.toString('hex'), crc32: crc32(secret) });
}

/** Gives the secret, or throws what is wrong. */
export function parseMarker(text: string): Buffer {
  const fields = parse(text, 'snf-platform', MARKER_NAME);
  const secret = Buffer.from(String(fields.secret), 'hex');
  if (secret.length === 0 || fields.crc32 !== crc32(secret))
    throw new Error(`${MARKER_NAME} is damaged: its checksum is wrong`);
  return secret;
}

export function formatRecord(record: FunctionRecord): string {
  return format('snf-function', { function: record, crc32: crc32(JSON.stringify(record)) });
}

/** Throws what is wrong with it. */
export function parseRecord(text: string): FunctionRecord {
  const fields = parse(text, 'snf-function', RECORD_NAME);
  const record = fields.function as FunctionRecord | undefined;
  if (!record || fields.crc32 !== crc32(JSON.stringify(record)) || !Number.isSafeInteger(record.revision))
    throw new Error(`${RECORD_NAME} is damaged: its checksum is wrong`);
  const { name, tenant, limits } = record;
  return { ...record, name: checkName(name), tenant: checkTenant(tenant), limits: checkLimits(limits) };
}
