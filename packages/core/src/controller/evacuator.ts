import { Note } from '../wire/output.ts';
import { Work, WorkFlag, WorkKind } from '../wire/work.ts';
import type { InFlight } from './in-flight.ts';
import type { Placement } from './placement.ts';
import type { Releaser } from './releaser.ts';
import type { Sender } from './sender.ts';
import type { UnitTable } from './unit-table.ts';
import type { WaitingRoom } from './waiting-room.ts';

/** How many idle flows may be moving off units at once, so that traffic goes on beside them. */
const MAX_EVACUATIONS: number = 2048;
/** At first the packets that have waited come first. Each flow that is passed makes room for a quarter of one more. */
const FIRST_EVACUATIONS: number = 64;

export interface EvacuatorOptions {
  readonly inFlight: InFlight;
  readonly table: UnitTable;
  readonly sender: Sender;
  readonly releaser: Releaser;
  readonly placement: Placement;
  readonly room: WaitingRoom;
}

/** Moves the flows off retired and dead units, idle ones too: each as a skipped packet that pulls and logs. */
export class Evacuator {
  private readonly options: EvacuatorOptions;
  private readonly move: Work = new Work();

  constructor(options: EvacuatorOptions) {
    this.options = options;
  }

  proceed(maySend: boolean, isBarrierUp: boolean): void {
    const { move } = this;
    const { inFlight, table, sender, releaser, placement, room } = this.options;
    if (table.isTakingOver) return;
    for (const unit of table.all) {
      if (unit.rank >= 0 || unit.state === 'idle') continue;
      if (unit.isEmpty) {
        sender.hastenNotices();
        continue;
      }
      for (; unit.evacuatedUpTo < sender.flows.limit; unit.evacuatedUpTo++) {
        const flow = unit.evacuatedUpTo;
        // A flow's held work will move it.
        if (sender.lastUnit(flow) !== unit || room.lineOf(flow) !== undefined) continue;
        const most = Math.min(MAX_EVACUATIONS, FIRST_EVACUATIONS + (flow >> 2));
        if (!maySend || !inFlight.hasRoom || releaser.evacuations >= most) break;
        releaser.evacuations++;
        move.setPseudo(WorkKind.packet, flow, WorkFlag.skipped);
        inFlight.open(move, 0, 0);
        inFlight.note(move.ticket, Note.evacuates);
        sender.buffer.add(flow);
        sender.launch(move, unit, placement.keep(undefined), undefined);
      }
    }
    if (!isBarrierUp) table.releaseEmpty();
  }
}
