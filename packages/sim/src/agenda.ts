export interface Appointment {
  readonly atUs: number;
  /** Breaks ties, so that what was planned first happens first. */
  order: number;
  happen(): void;
}

function precedes(one: Appointment, other: Appointment): boolean {
  return one.atUs < other.atUs || (one.atUs === other.atUs && one.order < other.order);
}

/** The virtual clock, with all that is still to happen. */
export class Agenda {
  nowUs: number = 0;
  private readonly heap: Appointment[] = [];
  private planned: number = 0;

  get nextUs(): number {
    return this.heap.length === 0 ? Infinity : this.heap[0].atUs;
  }

  at(atUs: number, happen: () => void): void {
    this.add({ atUs: Math.max(atUs, this.nowUs), order: 0, happen });
  }

  add(appointment: Appointment): void {
    const { heap } = this;
    appointment.order = this.planned++;
    let at = heap.length;
    for (; at > 0 && precedes(appointment, heap[(at - 1) >> 1]); at = (at - 1) >> 1) heap[at] = heap[(at - 1) >> 1];
    heap[at] = appointment;
  }

  /** Moves the clock to the next appointment, and returns it. */
  take(): Appointment {
    const { heap } = this;
    const first = heap[0];
    const last = heap.pop() as Appointment;
    let at = 0;
    for (let child = 1; child < heap.length; child = at * 2 + 1) {
      if (child + 1 < heap.length && precedes(heap[child + 1], heap[child])) child++;
      if (!precedes(heap[child], last)) break;
      heap[at] = heap[child];
      at = child;
    }
    if (heap.length > 0) heap[at] = last;
    this.nowUs = first.atUs;
    return first;
  }
}
