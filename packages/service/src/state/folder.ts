import { access, constants, mkdir, open, readdir, readFile, rename, rm, stat } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { causeOf, RunError, UsageError } from '@snf/host';
import { counted } from '@snf/report/format';
import type { Log } from '../service-api.ts';
import { readJournal } from './journal.ts';
import { lockFolder, type Unlock } from './lock.ts';
import {
  type Checkpoint,
  formatManifest,
  laneOfJournal,
  MANIFEST_NAME,
  parseManifest,
  type SavedIngress,
} from './manifest.ts';

export { lockFolder, type Unlock };

const DRAFT_NAME: string = `${MANIFEST_NAME}.new`;
/** What may lie in a folder that has never held a checkpoint. */
const HARMLESS_NAMES: readonly string[] = [DRAFT_NAME, 'lost+found'];
const COMPLAINT_QUIET_MS: number = 60_000;
const RETRY_MS: number = 3000;

export interface FolderOptions {
  readonly ingresses: readonly string[];
  readonly nfs: readonly string[];
  readonly maxFlows: number;
  readonly log: Log;
}

/** What a controller needs to keep its lane's flows. */
export interface Keeping {
  readonly folder: string;
  readonly saved: Checkpoint;
  /** Whether an earlier controller has already brought the saved flows to the loggers. */
  readonly isResumed: boolean;
}

/** What a controller says of its lane's flows. */
export type StateNote = { readonly type: 'state'; readonly lane: number } & (
  | { readonly event: 'resumed'; readonly flows: number; readonly refused: number; readonly isAfterLoss: boolean }
  | { readonly event: 'checkpoint'; readonly checkpoint: Checkpoint; readonly isLast: boolean }
  | { readonly event: 'slow'; readonly seconds: number }
  | { readonly event: 'failed'; readonly cause: string }
);

/** The folder of `--state`. Controllers append to journals in it; only the service says which of those count. */
export class StateFolder {
  private readonly path: string;
  private readonly options: FolderOptions;
  private readonly unlock: Unlock;
  /** As the manifest is to say, and as it says. */
  private wanted: readonly SavedIngress[];
  private stored: readonly SavedIngress[];
  private storing: Promise<void> = Promise.resolve();
  private retry: NodeJS.Timeout | undefined = undefined;
  private readonly resumedLanes: Set<number> = new Set();
  private readonly savedLanes: Set<number> = new Set();
  private readonly failingLanes: Set<number> = new Set();
  private complaint: { readonly cause: string; readonly atMs: number } | undefined = undefined;

  /** It changes nothing in a folder that it refuses. */
  static async open(given: string, options: FolderOptions): Promise<StateFolder> {
    const path = resolve(given);
    let unlock: Unlock | 'held' = 'held';
    try {
      if ((await stat(path).catch(() => undefined))?.isDirectory() === false) throw new Error('it is not a folder');
      await mkdir(path, { recursive: true, mode: 0o700 });
      unlock = await lockFolder(path);
      if (unlock === 'held') throw new Error('it is locked by another snf serve that is running');
      await access(path, constants.W_OK);
      const saved = await readSaved(path);
      const folder = new StateFolder(path, options, unlock, saved);
      // With a manifest from the start, a journal without one is a sign of damage.
      if (saved === undefined) await writeManifest(path, folder.wanted).then(() => syncFolder(dirname(path)));
      await folder.removeJournals((name) => !lists(saved ?? [], name));
      return folder;
    } catch (error) {
      if (unlock !== 'held') unlock();
      throw new UsageError(`--state ${given}: ${causeOf(error)}`);
    }
  }

  private constructor(
    path: string,
    options: FolderOptions,
    unlock: Unlock,
    saved: readonly SavedIngress[] | undefined,
  ) {
    this.path = path;
    this.options = options;
    this.unlock = unlock;
    this.wanted = fitted(saved ?? [], options);
    this.stored = saved ?? this.wanted;
  }

  /** For a lane's new controller, once the one before it is gone. */
  async keeping(lane: number): Promise<Keeping> {
    await this.removeJournals((name) => laneOfJournal(name) === lane && !lists([...this.wanted, ...this.stored], name));
    return { folder: this.path, saved: this.wanted[lane], isResumed: this.resumedLanes.has(lane) };
  }

  handleNote(note: StateNote): void {
    const { log, ingresses } = this.options;
    const { lane } = note;
    const ingress = ingresses[lane];
    if (note.event === 'failed') {
      this.failingLanes.add(lane);
      this.complain(note.cause);
    } else if (note.event === 'slow') log.warn({ ingress, seconds: note.seconds }, 'a checkpoint was slow');
    else if (note.event === 'checkpoint') {
      const replaced = this.wanted[lane].journals;
      this.wanted = this.wanted.with(lane, { ingress, ...note.checkpoint });
      this.failingLanes.delete(lane);
      if (note.isLast) this.savedLanes.add(lane);
      this.storeInTurn(replaced.map(({ name }) => name));
    } else {
      const { flows, refused, isAfterLoss } = note;
      this.resumedLanes.add(lane);
      if (isAfterLoss) log.warn({ ingress, flows }, 'flows that no logger held went back to the last checkpoint');
      else log.info({ ingress, flows }, 'resumed');
      if (refused > 0) log.warn({ ingress, flows: refused }, 'some saved flows could not be resumed, and start afresh');
    }
  }

  /** After the drain. Throws unless every flow is on disk as its last packet left it. */
  async close(): Promise<void> {
    this.storeInTurn([]);
    await this.storing;
    clearTimeout(this.retry);
    this.unlock();
    if (this.stored !== this.wanted || [...this.resumedLanes].some((lane) => !this.savedLanes.has(lane))) {
      throw new RunError(this.complaint?.cause ?? 'the drain did not finish');
    }
    this.options.log.info({ flows: this.stored.reduce((sum, { flows }) => sum + flows, 0) }, 'saved');
  }

  private storeInTurn(replaced: readonly string[]): void {
    this.storing = this.storing.then(() => this.store(replaced));
  }

  private async store(replaced: readonly string[]): Promise<void> {
    const { wanted, stored } = this;
    clearTimeout(this.retry);
    try {
      if (wanted !== stored) await writeManifest(this.path, wanted);
    } catch (error) {
      this.complain(causeOf(error));
      // A service that has gone idle sends no further checkpoint.
      this.retry = setTimeout(() => this.storeInTurn(replaced), RETRY_MS).unref();
      return;
    }
    this.stored = wanted;
    if (this.complaint !== undefined && this.failingLanes.size === 0) {
      this.complaint = undefined;
      this.options.log.info({}, 'checkpoints are written again');
    }
    const outdated = (name: string): boolean => replaced.includes(name) || lists(stored, name);
    await this.removeJournals((name) => outdated(name) && !lists(wanted, name));
  }

  private complain(cause: string): void {
    const atMs = performance.now();
    if (this.complaint?.cause === cause && atMs - this.complaint.atMs < COMPLAINT_QUIET_MS) return;
    this.complaint = { cause, atMs };
    this.options.log.error({ folder: this.path, cause }, 'a checkpoint failed; traffic goes on');
  }

  /** One that stays only takes room, and goes at the next start. */
  private async removeJournals(isUnneeded: (name: string) => boolean): Promise<void> {
    const names = await readdir(this.path).catch(() => []);
    const unneeded = names.filter((name) => laneOfJournal(name) !== undefined && isUnneeded(name));
    await Promise.allSettled(unneeded.map((name) => rm(join(this.path, name))));
  }
}

function lists(saved: readonly SavedIngress[], name: string): boolean {
  return saved.some(({ journals }) => journals.some((journal) => journal.name === name));
}

/** Undefined for an empty folder. */
async function readSaved(path: string): Promise<SavedIngress[] | undefined> {
  const names = await readdir(path);
  if (!names.includes(MANIFEST_NAME)) {
    if (names.some((name) => laneOfJournal(name) !== undefined)) throw new Error(`${MANIFEST_NAME} is missing`);
    const foreign = names.find((name) => !HARMLESS_NAMES.includes(name));
    if (foreign === undefined) return undefined;
    throw new Error(`it holds ${JSON.stringify(foreign)} and no state of snf; name a new or empty folder`);
  }
  const saved = parseManifest(await readFile(join(path, MANIFEST_NAME), 'utf8'));
  for (const journal of saved.flatMap(({ journals }) => journals)) await readJournal(path, journal, () => {});
  return saved;
}

/** What each of this service's ingress points resumes. Throws where that would lose flows, or mix up their ports. */
function fitted(
  saved: readonly SavedIngress[],
  { ingresses, nfs, maxFlows, log }: FolderOptions,
): readonly SavedIngress[] {
  if (saved.every(({ flows }) => flows === 0))
    return ingresses.map((ingress) => ({ ingress, nfs, flows: 0, journals: [] }));
  const names = saved.map(({ ingress }) => ingress);
  // An ingress point's share of a pool's ports goes by its place among them.
  if (
    names.length !== ingresses.length ||
    names.some((name, at) => name !== ingresses[at] && ingresses.includes(name))
  ) {
    throw new Error(`its flows are those of ${names.join(', ')}; give as many ingress points, in that order`);
  }
  for (const [lane, { ingress, flows, nfs: savedNfs }] of saved.entries()) {
    if (flows > maxFlows)
      throw new Error(`it holds ${counted(flows, 'flow')} of ${ingress}, and flows.max is ${maxFlows}`);
    if (ingress !== ingresses[lane])
      log.warn({ from: ingress, to: ingresses[lane] }, 'saved flows change ingress point');
    const removed = savedNfs.filter((name) => !nfs.includes(name));
    if (removed.length > 0) log.warn({ ingress, nfs: removed }, 'saved flows go on without NFs that left the chain');
  }
  return saved;
}

async function writeManifest(path: string, ingresses: readonly SavedIngress[]): Promise<void> {
  const draft = await open(join(path, DRAFT_NAME), 'w', 0o600);
  try {
    await draft.writeFile(formatManifest(ingresses));
    await draft.sync();
  } finally {
    await draft.close();
  }
  // A new journal's name must be on disk before a manifest that lists it.
  await syncFolder(path);
  await rename(join(path, DRAFT_NAME), join(path, MANIFEST_NAME));
  await syncFolder(path);
}

export async function syncFolder(path: string): Promise<void> {
  // Windows cannot open a folder, and a parent may be closed to us.
  const folder = await open(path).catch(() => undefined);
  try {
    if (process.platform !== 'win32') await folder?.sync();
  } finally {
    await folder?.close();
  }
}
