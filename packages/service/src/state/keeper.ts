import { setTimeout as delay } from 'node:timers/promises';
import {
  type ChangeFeed,
  type Checkpointer,
  type Controller,
  Delta,
  NewestCopies,
  type Pipeline,
  type Resumer,
  Writer,
} from '@snf/core';
import { causeOf, type Facilities } from '@snf/host';
import type { LiveBatch } from '@snf/ports';
import type { Keeping, StateNote } from './folder.ts';
import { BlockKind, Journal, readJournal } from './journal.ts';

const CHECKPOINT_MS: number = 1000;
/** A checkpoint is needed until the next is over, so two slower than this in a row leave one that is over 5 s old. */
const SLOW_MS: number = 2500;
/** The attempt after a failure copies every flow. */
const RETRY_MS: number = 3000;
/** A journal is replaced once it is twice the size of its first whole copy, and this much more. */
const SLACK_BYTES: number = 2 ** 20;
/** One checkpoint copies about this much of the flows that have not changed. */
const SWEEP_BYTES: number = 4 * 2 ** 20;
const SHARED_PART_BYTES: number = 2 ** 20;

export interface KeeperOptions extends Keeping {
  readonly lane: number;
  readonly host: Pick<Facilities<StateNote>, 'tell' | 'wake'>;
  readonly pipeline: Pipeline<LiveBatch>;
  /** Resolves after the first flush that leaves it true. */
  until(isMet: () => boolean): Promise<void>;
}

interface Saved {
  readonly flows: NewestCopies<undefined>;
  readonly shared: NewestCopies<undefined>;
  standings?: DataView;
}

/** A controller's side of `--state`: it resumes its lane's flows and shared keys, and keeps a journal of their changes. */
export class Keeper {
  private readonly options: KeeperOptions;
  private readonly controller: Controller;
  private readonly checkpointer: Checkpointer;
  private readonly stopping: AbortController = new AbortController();
  private running: Promise<void> = Promise.resolve();
  private journal: Journal | undefined = undefined;
  /** It is needed until the sweep into its successor is over. */
  private replaced: Journal | undefined = undefined;
  private sharedChanges: ChangeFeed | undefined = undefined;
  private sweptBytes: number = 0;
  private told: string = '';

  constructor(options: KeeperOptions) {
    this.options = options;
    this.controller = options.pipeline.dispatcher as Controller;
    this.checkpointer = this.controller.checkpointer as Checkpointer;
  }

  /** Resolves once the loggers hold the flows. */
  async start(): Promise<void> {
    const { host, lane, isResumed, until } = this.options;
    const { controller } = this;
    const resumer = controller.resumer as Resumer;
    await until(() => controller.hasTakenOver);
    const resumes = !isResumed || controller.hasInheritedLoss;
    const { shared, sharedLog } = this.options.pipeline;
    const resumesShared = shared.isUsed && !sharedLog.hasRecalled;
    const saved = resumes || resumesShared ? await this.read() : undefined;
    if (saved !== undefined && resumesShared) this.resumeShared(saved.shared);
    if (saved !== undefined && resumes) this.resumeFlows(resumer, saved);
    else resumer.skip();
    await until(() => resumer.isDone);
    const { resumed: flows, refused } = resumer;
    if (resumes) host.tell({ type: 'state', lane, event: 'resumed', flows, refused, isAfterLoss: isResumed });
    this.running = this.run();
  }

  /** Finishes the packets in flight, and takes the last checkpoint. No flow ends from here on. */
  async save(): Promise<void> {
    const { pipeline, until } = this.options;
    await until(() => pipeline.isIdle);
    pipeline.admitter.isPaused = true;
    this.stopping.abort();
    await this.running;
    await this.tryCheckpoint(true);
  }

  private async read(): Promise<Saved> {
    const { folder, saved: checkpoint } = this.options;
    const saved: Saved = { flows: new NewestCopies(), shared: new NewestCopies() };
    for (const journal of checkpoint.journals) {
      await readJournal(folder, journal, (kind, view) => {
        const copies = kind === BlockKind.shared ? saved.shared : saved.flows;
        if (kind === BlockKind.standings) saved.standings = view;
        else copies.overwrite(undefined, { view, start: 0, end: view.byteLength });
      }).catch((error) => {
        throw new Error(`--state ${folder}: ${causeOf(error)}`);
      });
    }
    return saved;
  }

  private resumeFlows(resumer: Resumer, { flows, standings }: Saved): void {
    const { pipeline } = this.options;
    const { admission } = pipeline;
    const restore = (flow: number, binding: DataView, at: number, length: number): boolean => {
      if (!pipeline.restore(flow, binding, at, length)) return false;
      if (standings !== undefined) admission.restoreStanding(flow, standings);
      return true;
    };
    resumer.start(flows, { restore, prefetch: admission.prefetch.bind(admission) });
  }

  private resumeShared(copies: NewestCopies<undefined>): void {
    const delta = new Delta();
    for (const slot of copies.winners()) {
      const view = copies.load(slot, delta);
      this.options.pipeline.shared.table.restore(view, delta.stateAt, delta.length, delta.clock);
    }
  }

  private async run(): Promise<void> {
    const { host, lane } = this.options;
    const { signal } = this.stopping;
    while (!signal.aborted) {
      const startMs = performance.now();
      const isTaken = await this.tryCheckpoint(false);
      const tookMs = performance.now() - startMs;
      if (tookMs > SLOW_MS) host.tell({ type: 'state', lane, event: 'slow', seconds: Math.round(tookMs) / 1000 });
      const pauseMs = isTaken ? Math.max(0, CHECKPOINT_MS - tookMs) : RETRY_MS;
      await delay(pauseMs, undefined, { signal }).catch(() => {});
    }
  }

  /** After a failure nobody knows what the journal lacks, so the next checkpoint starts another. */
  private async tryCheckpoint(isLast: boolean): Promise<boolean> {
    const { host, lane } = this.options;
    try {
      await this.checkpoint(isLast);
      return true;
    } catch (error) {
      host.tell({ type: 'state', lane, event: 'failed', cause: causeOf(error) });
      await this.journal?.close();
      this.journal = this.replaced = undefined;
      return false;
    }
  }

  private async checkpoint(isLast: boolean): Promise<void> {
    const { checkpointer } = this;
    const { host, lane, pipeline, until } = this.options;
    const journal = await this.currentJournal();
    const { flows, isSweeping: wasSweeping } = checkpointer;
    if (wasSweeping || checkpointer.hasChanges || this.sharedChanges?.isEmpty === false || isLast) {
      checkpointer.begin(journal, this.replaced === undefined ? Infinity : SWEEP_BYTES);
      await until(() => checkpointer.isDone || journal.hasFailed);
      checkpointer.cancel();
      await this.writeShared(journal);
      if (isLast) journal.write(pipeline.admission.standings(), BlockKind.standings);
      await journal.sync();
    }
    if (wasSweeping && !checkpointer.isSweeping) {
      this.replaced = undefined;
      this.sweptBytes = journal.bytes;
    }
    const journals = [this.replaced, journal].flatMap((each) => each?.synced ?? []);
    const checkpoint = { nfs: pipeline.admitter.chain.names, flows, journals };
    const text = JSON.stringify(checkpoint);
    if (text === this.told && !isLast) return;
    if (host.tell({ type: 'state', lane, event: 'checkpoint', checkpoint, isLast })) this.told = text;
  }

  /** In parts, so that traffic goes on beside it. */
  private async writeShared(journal: Journal): Promise<void> {
    const changes = this.sharedChanges as ChangeFeed;
    const writer = new Writer();
    while (!changes.isEmpty) {
      await this.options.until(() => journal.hasRoom);
      changes.write(writer, SHARED_PART_BYTES);
      const { bytes, start, end } = writer.take(0, 0, 0);
      journal.write(bytes.subarray(start, end), BlockKind.shared);
    }
  }

  private async currentJournal(): Promise<Journal> {
    const { journal, checkpointer } = this;
    const { folder, lane, host } = this.options;
    const isOvergrown = !checkpointer.isSweeping && (journal?.bytes ?? 0) > 2 * this.sweptBytes + SLACK_BYTES;
    if (journal !== undefined && !isOvergrown) return journal;
    this.journal = await Journal.create(folder, lane, () => host.wake());
    this.replaced = journal;
    checkpointer.startSweep();
    this.sharedChanges ??= this.options.pipeline.shared.table.follow();
    this.sharedChanges.sweep();
    await journal?.close();
    return this.journal;
  }
}
