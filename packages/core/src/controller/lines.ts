import { grown } from '@snf/flows';
import type { UnitEntry } from './unit-entry.ts';

/** One flow's held work. */
export class Line {
  flow: number = 0;
  head: number = 0;
  tail: number = 0;
  /** Without what runs no NF on a packet. */
  packets: number = 0;
  /** What the room reckons each of them at. */
  packetUs: number = 0;
  sinceUs: number = 0;
  /** The stalled unit that has its earlier packets. Its wait is then no overload, so it is reckoned at nothing. */
  captor: UnitEntry | undefined = undefined;
  /** The unit that the head waits for, if any. */
  unit: UnitEntry | undefined = undefined;
  /** Where the assigner put the flow last. */
  planned: UnitEntry | undefined = undefined;
}

/** The lines of the flows that wait. With many flows nearly every packet opens one, so they are reused. */
export class Lines {
  size: number = 0;
  /** The first `size` are in use. */
  readonly all: Line[] = [];
  /** By flow: its place in `all`, plus 1. */
  private places: Int32Array = new Int32Array(256);

  get(flow: number): Line | undefined {
    const place = flow < this.places.length ? this.places[flow] : 0;
    return place === 0 ? undefined : this.all[place - 1];
  }

  /** The caller fills it in. */
  open(flow: number): Line {
    if (flow >= this.places.length) this.places = grown(this.places, flow);
    if (this.size === this.all.length) this.all.push(new Line());
    const line = this.all[this.size++];
    line.flow = flow;
    this.places[flow] = this.size;
    return line;
  }

  close(line: Line): void {
    const { all, places } = this;
    const place = places[line.flow];
    const last = all[--this.size];
    all[place - 1] = last;
    all[this.size] = line;
    places[last.flow] = place;
    places[line.flow] = 0;
    // Or it would keep units that are long gone, with their buffers.
    line.unit = line.planned = line.captor = undefined;
  }
}
