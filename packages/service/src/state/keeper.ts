import { setTimeout as delay } from 'node:timers/promises';
import { type Checkpointer, type Controller, NewestCopies, type Pipeline, type Resumer } from '@snf/core';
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

export interface KeeperOptions extends Keeping {
  readonly lane: number;
  readonly host: Pick<Facilities<StateNote>, 'tell' | 'wake'>;
  readonly pipeline: Pipeline<LiveBatch>;
  /** Resolves after the first flush that leaves it true. */
  until(isMet: () => boolean): Promise<void>;
}

/** A controller's side of `--state`: it resumes its lane's flows, and keeps a journal of their changes. */
export class Keeper {
  private readonly options: KeeperOptions;
  private readonly controller: Controller;
  private readonly checkpointer: Checkpointer;
  private readonly stopping: AbortController = new AbortController();
  private running: Promise<void> = Promise.resolve();
  private journal: Journal | undefined = undefined;
  /** It is needed until the sweep into its successor is over. */
  private replaced: Journal | undefined = undefined;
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
    if (resumes) await this.load(resumer);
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

  private async load(resumer: Resumer): Promise<void> {
    const { folder, saved, pipeline } = this.options;
    const { admission, settler } = pipeline;
    const copies = new NewestCopies<undefined>();
    let standings: DataView | undefined;
    for (const journal of saved.journals) {
      await readJournal(folder, journal, (kind, view) => {
        if (kind === BlockKind.standings) standings = view;
        else copies.overwrite(undefined, { view, start: 0, end: view.byteLength });
      }).catch((error) => {
        throw new Error(`--state ${folder}: ${causeOf(error)}`);
      });
    }
    const restore = (flow: number, binding: DataView, at: number): boolean => {
      if (!admission.restore(flow, binding, at, settler.nowUs)) return false;
      if (standings !== undefined) admission.restoreStanding(flow, standings);
      return true;
    };
    resumer.start(copies, { restore, prefetch: admission.prefetch.bind(admission) });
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
    if (wasSweeping || checkpointer.hasChanges || isLast) {
      checkpointer.begin(journal, this.replaced === undefined ? Infinity : SWEEP_BYTES);
      await until(() => checkpointer.isDone || journal.hasFailed);
      checkpointer.cancel();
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

  private async currentJournal(): Promise<Journal> {
    const { journal, checkpointer } = this;
    const { folder, lane, host } = this.options;
    const isOvergrown = !checkpointer.isSweeping && (journal?.bytes ?? 0) > 2 * this.sweptBytes + SLACK_BYTES;
    if (journal !== undefined && !isOvergrown) return journal;
    this.journal = await Journal.create(folder, lane, () => host.wake());
    this.replaced = journal;
    checkpointer.startSweep();
    await journal?.close();
    return this.journal;
  }
}
