import { Delta, type NewestCopies } from '@snf/ft/internal';
import { Note } from '../wire/output.ts';
import { Work, WorkFlag, WorkKind } from '../wire/work.ts';
import type { InFlight } from './in-flight.ts';
import type { Releaser } from './releaser.ts';
import type { Sender } from './sender.ts';
import { RESTORED_FLOWS, type Restore } from './takeover.ts';
import type { UnitTable } from './unit-table.ts';

/** After this much, all that was sent must have been logged before more goes. */
const BURST_BYTES: number = 16 * 2 ** 20;

export interface ResumerOptions {
  readonly inFlight: InFlight;
  readonly table: UnitTable;
  readonly sender: Sender;
  readonly releaser: Releaser;
}

interface Saved {
  readonly copies: NewestCopies<unknown>;
  readonly flows: Int32Array;
  readonly restore: Restore;
}

/** Deals saved flows to the units, each as a skipped packet that brings its state along, and is logged and replayed. */
export class Resumer {
  resumed: number = 0;
  /** The flows that admission would not take back. */
  refused: number = 0;
  private readonly options: ResumerOptions;
  private readonly work: Work = new Work();
  private readonly delta: Delta = new Delta();
  private saved: Saved | undefined = undefined;
  private next: number = 0;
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
    if (this.saved === undefined) return false;
    if (this.next === this.saved.flows.length || this.burstBytes >= BURST_BYTES) return releaser.evacuations === 0;
    return inFlight.hasRoom;
  }

  /** Call it once, after any takeover: the flows that it found are newer. */
  start(copies: NewestCopies<unknown>, restore: Restore): void {
    this.saved = { copies, flows: copies.winners(), restore };
  }

  /** In place of `start`. */
  skip(): void {
    this.hasFinished = true;
  }

  /** Sends a slice of the flows. It needs an active unit, and no recovery under way. */
  proceed(): void {
    const { inFlight, sender, releaser } = this.options;
    if (this.saved === undefined) return;
    const { copies, flows, restore } = this.saved;
    if (releaser.evacuations === 0) this.burstBytes = 0;
    const end = Math.min(flows.length, this.next + RESTORED_FLOWS);
    while (this.next < end && inFlight.hasRoom && this.burstBytes < BURST_BYTES) {
      const flow = flows[this.next++];
      if (flow >= sender.flows.end || sender.homeUnit(flow) === undefined)
        this.send(copies.load(flow, this.delta), restore);
    }
    this.hasFinished = this.next === flows.length && releaser.evacuations === 0;
    if (this.hasFinished) this.saved = undefined;
  }

  private send(view: DataView, restore: Restore): void {
    const { work } = this;
    const { inFlight, table, sender, releaser } = this.options;
    const { flow, stateAt, length } = this.delta;
    // A state starts with its binding, after two bytes of length.
    if (!restore(flow, view, stateAt + 2)) {
      this.refused++;
      return;
    }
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
