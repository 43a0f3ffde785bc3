import { mkdir, readdir, readFile, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { crc32 } from 'node:zlib';
import { causeOf } from '@snf/host';
import { syncFolder } from '@snf/service/state';
import type { FunctionPackage } from '../types.ts';
import { writeSynced } from './files.ts';
import { type FunctionRecord, formatRecord, parseRecord, RECORD_NAME } from './formats.ts';

const DRAFT_NAME: string = `${RECORD_NAME}.new`;

function packageName({ revision }: FunctionRecord): string {
  return `package-${revision}.json`;
}

/** One function's files. The function can write only in `state`, where the platform reads nothing. */
export class FunctionFolder {
  readonly path: string;

  constructor(path: string) {
    this.path = path;
  }

  /** Undefined if its first deploy never finished. Throws if it is damaged. */
  async readRecord(): Promise<FunctionRecord | undefined> {
    const names = await readdir(this.path);
    if (names.includes(RECORD_NAME)) return parseRecord(await readFile(join(this.path, RECORD_NAME), 'utf8'));
    if (names.length === 0 || names.includes(DRAFT_NAME)) return undefined;
    throw new Error(`${RECORD_NAME} is missing`);
  }

  async readPackage(record: FunctionRecord): Promise<FunctionPackage> {
    try {
      const text = await readFile(join(this.path, packageName(record)), 'utf8');
      if (crc32(text) !== record.packageCrc32) throw new Error('its checksum is wrong');
      return text;
    } catch (error) {
      throw new Error(`${packageName(record)} cannot be read: ${causeOf(error)}; deploy the function again`);
    }
  }

  async stateFolder(): Promise<string> {
    const path = join(this.path, 'state');
    await mkdir(path, { recursive: true, mode: 0o700 });
    return path;
  }

  /** Writes a version beside the current one, so that a full disk shows before the version takes traffic. */
  async stage(record: FunctionRecord, text: FunctionPackage): Promise<void> {
    await mkdir(this.path, { recursive: true, mode: 0o700 });
    await writeSynced(join(this.path, DRAFT_NAME), formatRecord(record));
    await writeSynced(join(this.path, packageName(record)), text);
    await this.stateFolder();
    await syncFolder(this.path);
    await syncFolder(dirname(this.path));
  }

  /** Makes the staged version the current one. */
  async commit(): Promise<void> {
    await rename(join(this.path, DRAFT_NAME), join(this.path, RECORD_NAME));
  }

  /** Syncs a commit, and only then removes every version but the current one. */
  async settle(current: FunctionRecord): Promise<void> {
    await syncFolder(this.path);
    for (const name of await readdir(this.path)) {
      const isOutdated = name === DRAFT_NAME || (/^package-\d+\.json$/.test(name) && name !== packageName(current));
      if (isOutdated) await rm(join(this.path, name));
    }
  }
}
