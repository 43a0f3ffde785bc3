import type { Delta, NewestCopies } from '@snf/ft/internal';
import { Note } from '../wire/output.ts';
import { Work, WorkFlag, WorkKind } from '../wire/work.ts';
import type { InFlight } from './in-flight.ts';
import type { Releaser } from './releaser.ts';
import { RESTORED_FLOWS, RestoreQueue, type Restorer } from './restorer.ts';
import type { Sender } from './sender.ts';
import type { UnitTable } from './unit-table.ts';

/** After this much, all that was sent must have been logged before more goes. */
const BURST_BYTES: number = 16 * 2 ** 20;

export interface ResumerOptions {
  readonly inFlight: InFlight;
  readonly table: UnitTable;
  readonly sender: Sender;
  readonly releaser: Releaser;
}

/** Deals saved flows to the units, each as a skipped packet that brings its state along, and is logged and replayed. */
export class Resumer {
  resumed: number = 0;
  /** The flows that admission would not take back. */
  refused: number = 0;
  private readonly options: ResumerOptions;
  private readonly work: Work = new Work();
  private queue: RestoreQueue | undefined = undefined;
  private burstBytes: number = 0;
  private hasFinished: boolean = false;

  constructor(options: ResumerOptions) {
    this.options = options;
  }

  get isDone(): boolean {
    return this.hasFinished;
  }

  /** Whether `proceed` has something to do. */
  get mayProceed(): boolean {
    const { inFlight, releaser } = this.options;
    if (this.queue === undefined) return false;
    if (this.queue.isEmpty || this.burstBytes >= BURST_BYTES) return releaser.evacuations === 0;
    return inFlight.hasRoom;
  }

  /** Call it once, after any takeover: the flows that it found are newer. */
  start(copies: NewestCopies<unknown>, restorer: Restorer): void {
    // A state starts with its binding, after two bytes of length.
    this.queue = new RestoreQueue(copies, 2, restorer);
  }

  /** In place of `start`. */
  skip(): void {
    this.hasFinished = true;
  }

  /** Sends a slice of the flows. It needs an active unit, and no recovery under way. */
  proceed(): void {
    const { queue } = this;
    const { inFlight, sender, releaser } = this.options;
    if (queue === undefined) return;
    if (releaser.evacuations === 0) this.burstBytes = 0;
    for (let left = RESTORED_FLOWS; left > 0 && !queue.isEmpty; left--) {
      if (!inFlight.hasRoom || this.burstBytes >= BURST_BYTES) return;
      const view = queue.take();
      const { flow } = queue.delta;
      if (flow < sender.flows.end && sender.homeUnit(flow) !== undefined) continue;
      if (queue.restore(view)) this.send(view, queue.delta);
      else this.refused++;
    }
    this.hasFinished = queue.isEmpty && releaser.evacuations === 0;
    if (this.hasFinished) this.queue = undefined;
  }

  private send(view: DataView, { flow, stateAt, length }: Delta): void {
    const { work } = this;
    const { inFlight, table, sender, releaser } = this.options;
    work.setPseudo(WorkKind.packet, flow, WorkFlag.skipped);
    work.setView(view);
    work.frameAt = stateAt;
    work.carriedLength = length;
    this.burstBytes += length;
    releaser.evacuations++;
    inFlight.open(work, 0, 0);
    inFlight.note(work.ticket, Note.evacuates);
    sender.buffer.add(flow);
    sender.launch(work, undefined, table.active[this.resumed++ % table.active.length], undefined);
  }
}
