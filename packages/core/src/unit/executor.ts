import { CLOCK_MODES } from '@snf/clocks/internal';
import type { StateStore } from '@snf/ft';
import { PacketView } from '@snf/packet/internal';
import { type Chain, runEnd, runPacket } from '@snf/runtime/internal';
import type { WorkerSettings } from '../settings.ts';
import { Fate, Output } from '../wire/output.ts';
import { type Work, WorkFlag, WorkKind } from '../wire/work.ts';

/** Lets a host act in the middle of a long batch. It returns how many packets may pass before the next call. */
export type Pulse = () => number;

/** Runs work records through the chain, for all of a unit's lanes. */
export class Executor {
  chain: Chain;
  /** What the last record came to. */
  readonly output: Output = new Output();
  private readonly packet: PacketView = new PacketView();
  private readonly settings: WorkerSettings;
  private readonly pulse: Pulse;
  private untilPulse: number = 1;

  constructor(chain: Chain, settings: WorkerSettings, pulse: Pulse) {
    this.chain = chain;
    this.settings = settings;
    this.pulse = pulse;
  }

  /** Changes the frame in place. Returns whether the flow's state changed. */
  execute(work: Work, bytes: Uint8Array, store: StateStore): boolean {
    const { output, packet, chain } = this;
    if (--this.untilPulse <= 0) this.untilPulse = this.pulse();
    output.ticket = work.ticket;
    output.patchLength = 0;
    let changed = false;
    if ((work.flags & WorkFlag.skipped) !== 0) {
      output.fate = Fate.forward;
      output.ran = 0;
      output.events = '';
      output.error = '';
    } else {
      const isPacket = work.kind === WorkKind.packet;
      if (isPacket) {
        const { view, frameAt, capturedLength, wireLength, linkType, carriedLength } = work;
        packet.parse(bytes, view, frameAt, capturedLength, wireLength, linkType, carriedLength);
      }
      output.fate = isPacket ? runPacket(chain, store, work, packet) : runEnd(chain, store, work, work.endReason);
      output.ran = chain.ran;
      output.events = this.settings.sendsEvents ? chain.events : '';
      output.error = output.fate === Fate.error ? chain.error : '';
      changed = chain.hasEditedInPlace || chain.nextStateLength >= 0;
      if (isPacket && output.fate === Fate.forward) this.notePatch(work);
    }
    store.setClock(work.flow, work.clock);
    if (work.kind === WorkKind.packet) return changed;
    if (CLOCK_MODES[this.settings.clock].endsLast) store.delete(work.flow);
    return true;
  }

  private notePatch(work: Work): void {
    const { output, packet } = this;
    if (packet.changedStart >= packet.changedEnd) return;
    if (output.view !== work.view) output.view = work.view;
    output.patchAt = work.frameAt + packet.changedStart;
    output.patchOffset = packet.changedStart;
    output.patchLength = Math.min(packet.changedEnd, work.carriedLength) - packet.changedStart;
  }
}
