import { GroupSize } from '@snf/flows';
import { Note, OutputAt } from '../wire/output.ts';
import { Ending, type InFlight, type Patches, TicketField, TicketTime } from './in-flight.ts';
import type { Sender } from './sender.ts';
import type { UnitEntry } from './unit-entry.ts';

/**
 * Releases the common outputs of an unpaced capture stage by stage, as `Releaser` would one by one: those that have a
 * fate and changed bytes and nothing else, and that come in their flow's order.
 */
export class ExpressReleaser {
  private readonly inFlight: InFlight;
  private readonly sender: Sender;
  private readonly patches: Patches;
  private readonly tickets: Int32Array = new Int32Array(GroupSize.most);
  private readonly endings: Int32Array = new Int32Array(GroupSize.most);
  /** Where each output starts, and then where the last one ends. */
  private readonly starts: Int32Array = new Int32Array(GroupSize.most + 1);

  constructor(inFlight: InFlight, sender: Sender, patches: Patches) {
    this.inFlight = inFlight;
    this.sender = sender;
    this.patches = patches;
  }

  /** Returns where the first output starts that it has left alone. */
  release(unit: UnitEntry, view: DataView, start: number, end: number): number {
    const count = this.sender.buffer.releaseAll(this.tickets, this.list(unit.index, view, start, end));
    if (count === 0) return start;
    this.patch(view, count);
    this.finish(unit, count);
    return this.starts[count];
  }

  private list(unitIndex: number, view: DataView, start: number, end: number): number {
    const { tickets, endings, starts } = this;
    const { words, window } = this.inFlight;
    let at = start;
    let count = 0;
    for (; count < GroupSize.most && at + OutputAt.patch <= end; count++) {
      const ticket = view.getInt32(at + OutputAt.ticket, true);
      const ending = view.getInt32(at + OutputAt.ending, true);
      const length = view.getInt32(at + OutputAt.patchLength, true);
      if (ticket >>> 0 >= window || ending >>> 24 !== 0 || length >>> 0 > end - at - OutputAt.patch) break;
      const row = ticket * TicketField.words;
      if (words[row + TicketField.unit] !== unitIndex || words[row + TicketField.notes] & Note.releasedAlone) break;
      if (words[row + TicketField.outcome] !== Ending.undecided) break;
      tickets[count] = ticket;
      endings[count] = ending;
      starts[count] = at;
      at += OutputAt.patch + length;
    }
    starts[count] = at;
    return count;
  }

  private patch(view: DataView, count: number): void {
    const { tickets, starts, patches } = this;
    for (let index = 0; index < count; index++) {
      const at = starts[index] + OutputAt.patch;
      const length = starts[index + 1] - at;
      if (length === 0) continue;
      patches.patch(tickets[index], view.getUint32(starts[index] + OutputAt.patchOffset, true), view, at, length);
    }
  }

  private finish(unit: UnitEntry, count: number): void {
    const { tickets, endings } = this;
    const { words, doubles } = this.inFlight;
    const { clocks } = this.sender;
    const { id, stretch } = unit;
    let chargeUs = 0;
    for (let index = 0; index < count; index++) {
      const ticket = tickets[index];
      const row = ticket * TicketField.words;
      const notes = endings[index] >> 16;
      words[row + TicketField.outcome] = endings[index] & 0xffff;
      words[row + TicketField.notes] |= notes | Note.finished;
      words[row + TicketField.unit] = id;
      chargeUs += doubles[ticket * TicketTime.doubles + TicketTime.chargeUs];
      if (notes & Note.changedState) {
        clocks.changed(words[row + TicketField.flow], doubles[ticket * TicketTime.doubles + TicketTime.clock]);
      }
    }
    unit.inFlight -= count;
    unit.chargedUs = unit.inFlight === 0 ? 0 : unit.chargedUs - chargeUs;
    stretch.count += count;
    stretch.chargedUs += chargeUs;
  }
}
