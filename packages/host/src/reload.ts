import { setTimeout as delay } from 'node:timers/promises';
import type { Fleet, NodeId } from '@snf/core';
import { monotonicUs } from './clock.ts';
import { RunError } from './errors.ts';
import type { ChainData } from './notes.ts';

const POLL_MS: number = 5;
/** New units that die without a word of why are started this often. */
const MAX_TRIES: number = 3;
const MOVE_LIMIT_US: number = 30_000_000;

/** What a reload needs of the supervisor. */
export interface ReloadSteps {
  readonly fleet: Fleet;
  isCancelled(): boolean;
  /** The controllers that have been given a chain. */
  controllers(): NodeId[];
  /** Rejects if the controller cannot load its part of the chain. */
  prepare(controller: NodeId): Promise<unknown>;
  /** Makes the chain that of every later process, and puts the staged units in the place of the old. */
  commit(controllers: readonly NodeId[]): Promise<unknown>;
}

/**
 * A chain may take seconds to load, so no unit that carries packets ever loads one. New units start with it beside the
 * old, and take the flows over once they and the controllers are ready. Until then a failure leaves all as it was.
 */
export class Reload {
  readonly chain: ChainData;
  /** What a staged process said when it could not start. */
  failure: string | undefined = undefined;
  private readonly steps: ReloadSteps;
  private readonly prepared: Set<NodeId> = new Set();

  constructor(chain: ChainData, steps: ReloadSteps) {
    this.chain = chain;
    this.steps = steps;
  }

  async run(): Promise<void> {
    // A flow sheds a removed NF's state as it moves, which must be before an NF of that name comes back.
    await this.waitForFlows();
    if (this.steps.fleet.hasOutdated) throw new RunError('flows are still leaving the units of the last reload');
    try {
      for (let tries = 1; !(await this.attempt()); tries++) {
        if (this.failure !== undefined) throw new RunError(this.failure);
        if (tries === MAX_TRIES) throw new RunError('the units that load the new chain keep ending');
      }
    } finally {
      this.steps.fleet.unstage();
    }
    await this.waitForFlows();
  }

  /** False if a staged process died. */
  private async attempt(): Promise<boolean> {
    const { steps, prepared } = this;
    const { fleet } = steps;
    fleet.stage();
    while (fleet.staging === 'starting' && !steps.isCancelled()) await delay(POLL_MS);
    while (fleet.staging !== 'none') {
      if (steps.isCancelled()) throw new RunError('the service is stopping');
      const unprepared = steps.controllers().filter((id) => !prepared.has(id));
      if (unprepared.length === 0) {
        await steps.commit([...prepared]);
        return true;
      }
      for (const id of unprepared) prepared.add(id);
      await Promise.all(unprepared.map((id) => steps.prepare(id)));
    }
    return false;
  }

  private async waitForFlows(): Promise<void> {
    const { steps } = this;
    const limitUs = monotonicUs() + MOVE_LIMIT_US;
    while (steps.fleet.hasOutdated && monotonicUs() < limitUs && !steps.isCancelled()) await delay(POLL_MS);
  }
}
