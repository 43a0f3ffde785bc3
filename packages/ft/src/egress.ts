import { type Batch, WireError } from './log.ts';
import { Quorum } from './quorum.ts';
import { RetainedLog } from './retained-log.ts';

/** The end of one unit's log: it gives each batch once, when all of the unit's loggers have passed it on. */
export class Egress<Made extends Batch> {
  loggers: readonly number[] = [];
  /** The loggers that joined late. One is of no use until it has caught up. */
  readonly latecomers: Set<number> = new Set();
  /** The batches that some loggers have passed on, and how far all of them have come. */
  readonly held: RetainedLog<Made> = new RetainedLog();
  readonly quorum: Quorum = new Quorum();
  /** The epoch of the last batch that was given. */
  releasedEpoch: number = -1;
  /** The unit served an earlier controller, so the number of its next batch is not known yet. */
  isInherited: boolean = false;
  private readonly firstEpoch: number;

  /** Outputs of an epoch before `firstEpoch` were meant for an earlier controller. */
  constructor(firstEpoch: number) {
    this.firstEpoch = firstEpoch;
  }

  /** Call `poll` afterwards. */
  setLoggers(loggers: readonly number[]): void {
    this.loggers = loggers;
    for (const logger of this.quorum.setLoggers(loggers)) this.latecomers.add(logger);
  }

  handleOutputs(logger: number, batch: Made): void {
    const { held, quorum } = this;
    if (!quorum.includes(logger) || batch.epoch < this.firstEpoch) return;
    if (this.isInherited) held.releasedSequence = batch.sequence - 1;
    this.isInherited = false;
    if (!(batch.sequence <= held.lastSequence + 1) || !(batch.start + batch.mark <= batch.end)) {
      throw new WireError('a batch of outputs is malformed or out of turn');
    }
    if (batch.sequence > held.lastSequence) held.append(batch);
    quorum.acknowledge(logger, batch.sequence);
  }

  /** The next batch whose outputs may be released. */
  poll(): Made | undefined {
    const batch = this.held.release(this.quorum.sequence);
    if (batch !== undefined) this.releasedEpoch = batch.epoch;
    return batch;
  }
}
