import { WireError } from '@snf/ft/internal';
import type { Output } from '../wire/output.ts';

/** What each NF took, for the tickets whose outputs were timed. */
export class TicketCosts {
  private readonly window: number;
  /** By ticket and NF, with room for the longest chain so far. */
  private costsUs: Float32Array;
  private mostNfs: number;

  constructor(window: number, nfs: number) {
    this.window = window;
    this.mostNfs = nfs;
    this.costsUs = new Float32Array(window * nfs);
  }

  makeRoomFor(nfs: number): void {
    const { costsUs, mostNfs, window } = this;
    if (nfs <= mostNfs) return;
    this.mostNfs = nfs;
    this.costsUs = new Float32Array(window * nfs);
    for (let ticket = 0; ticket < window; ticket++) {
      for (let nf = 0; nf < mostNfs; nf++) this.costsUs[ticket * nfs + nf] = costsUs[ticket * mostNfs + nf];
    }
  }

  keep(ticket: number, output: Output): void {
    const { mostNfs } = this;
    if (output.nfs > mostNfs) throw new WireError('an output has the times of another chain');
    for (let nf = 0; nf < output.nfs; nf++) this.costsUs[ticket * mostNfs + nf] = output.costsUs[nf];
  }

  costUs(ticket: number, nf: number): number {
    return this.costsUs[ticket * this.mostNfs + nf];
  }
}
