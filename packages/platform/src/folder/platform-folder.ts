import { randomBytes, randomUUID } from 'node:crypto';
import { chmod, mkdir, mkdtemp, open, readdir, readFile, realpath, rename, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { causeOf, UsageError } from '@snf/host';
import type { Log } from '@snf/service';
import { lockFolder, syncFolder, type Unlock } from '@snf/service/state';
import { isName } from '../checks.ts';
import { removeTree, writeSynced } from './files.ts';
import { formatMarker, MARKER_NAME, parseMarker } from './formats.ts';
import { FunctionFolder } from './function-folder.ts';

const DRAFT_NAME: string = `${MARKER_NAME}.new`;
/** What may lie in a folder that has never been a platform's. */
const HARMLESS_NAMES: readonly string[] = [DRAFT_NAME, 'lost+found'];
/** A socket's path holds 104 bytes on macOS and 108 on Linux. This leaves room for the last two names. */
const MAX_SOCKET_PARENT_BYTES: number = 80;

/** A function's folder is its name in hex, which no file system reads as anything else. */
function folderNameOf(name: string): string {
  return Buffer.from(name).toString('hex');
}

/** The DIR of `snf platform`. */
export class PlatformFolder {
  readonly path: string;
  readonly usagePath: string;
  /** The router seals each flow's way back with it, so it must last as long as the saved flows. */
  secret: Buffer = randomBytes(32);
  private readonly functions: string;
  /** Sockets, and what is being removed. A start empties it. */
  private readonly scratch: string;
  private readonly unlock: Unlock;
  private readonly log: Log;

  /** It changes nothing in a folder that it refuses. */
  static async open(given: string, log: Log): Promise<PlatformFolder> {
    if (given === '') throw new UsageError('platform needs the path of a folder');
    let unlock: Unlock | 'held' = 'held';
    try {
      if ((await stat(given).catch(() => undefined))?.isDirectory() === false) throw new Error('it is not a folder');
      await mkdir(given, { recursive: true, mode: 0o700 });
      const path = await realpath(given);
      const { uid } = await stat(path);
      if (uid !== (process.getuid?.() ?? uid)) throw new Error('it belongs to another user');
      unlock = await lockFolder(path);
      if (unlock === 'held') throw new Error('it is locked by another snf that is running');
      const folder = new PlatformFolder(path, unlock, log);
      await folder.prepare();
      return folder;
    } catch (error) {
      if (unlock !== 'held') unlock();
      throw new UsageError(`${given}: ${causeOf(error)}`);
    }
  }

  private constructor(path: string, unlock: Unlock, log: Log) {
    this.path = path;
    this.usagePath = join(path, 'usage.jsonl');
    this.functions = join(path, 'functions');
    this.scratch = join(path, 'tmp');
    this.unlock = unlock;
    this.log = log;
  }

  async functionNames(): Promise<string[]> {
    return (await readdir(this.functions)).sort().flatMap((entry) => {
      const name = Buffer.from(entry, 'hex').toString();
      return isName(name) && folderNameOf(name) === entry ? [name] : [];
    });
  }

  folderOf(name: string): FunctionFolder {
    return new FunctionFolder(join(this.functions, folderNameOf(name)));
  }

  /** A crash leaves the function whole or gone. */
  async remove(name: string): Promise<void> {
    const removed = join(this.scratch, randomUUID());
    try {
      await rename(this.folderOf(name).path, removed);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
    }
    await syncFolder(this.functions);
    await this.discard(removed);
  }

  /** A new private folder whose path is short enough for a socket. Give it to `discard` afterwards. */
  makeSocketFolder(): Promise<string> {
    const parent = [this.scratch, tmpdir()].find((path) => Buffer.byteLength(path) <= MAX_SOCKET_PARENT_BYTES);
    return mkdtemp(join(parent ?? '/tmp', 'snf-'));
  }

  async discard(path: string): Promise<void> {
    await removeTree(path).catch((error) => this.log.warn({ path, cause: causeOf(error) }, 'cannot remove a folder'));
  }

  close(): void {
    this.unlock();
  }

  private async prepare(): Promise<void> {
    const { path } = this;
    const names = await readdir(path);
    const isNew = !names.includes(MARKER_NAME);
    const foreign = names.find((name) => !HARMLESS_NAMES.includes(name));
    if (!isNew) this.secret = parseMarker(await readFile(join(path, MARKER_NAME), 'utf8'));
    else if (foreign !== undefined)
      throw new Error(`it holds ${JSON.stringify(foreign)} and no ${MARKER_NAME}; name a new or empty folder`);
    await chmod(path, 0o700);
    if (isNew) {
      await writeSynced(join(path, DRAFT_NAME), formatMarker(this.secret));
      await rename(join(path, DRAFT_NAME), join(path, MARKER_NAME));
      await syncFolder(path);
      await syncFolder(dirname(path));
    }
    await this.discard(this.scratch);
    for (const folder of [this.functions, this.scratch]) await mkdir(folder, { recursive: true, mode: 0o700 });
    const usage = await open(this.usagePath, 'a+', 0o600).catch((error) => {
      throw new Error(`cannot write usage.jsonl: ${causeOf(error)}`);
    });
    await usage.close();
    await syncFolder(path);
  }
}
