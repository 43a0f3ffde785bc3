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
  /** Most messages take one hop, so they come in order of time, and a queue is much cheaper than the heap. */
  private queue: Appointment[] = [];
  private head: number = 0;
  private planned: number = 0;

  get nextUs(): number {
    const queuedUs = this.head < this.queue.length ? this.queue[this.head].atUs : Infinity;
    return this.heap.length > 0 && this.heap[0].atUs < queuedUs ? this.heap[0].atUs : queuedUs;
  }

  at(atUs: number, happen: () => void): void {
    this.add({ atUs: Math.max(atUs, this.nowUs), order: 0, happen });
  }

  /** As `add`, for an appointment that is likely to be later than all others that were appended. */
  append(appointment: Appointment): void {
    const { queue } = this;
    if (this.head < queue.length && appointment.atUs < queue[queue.length - 1].atUs) {
      this.add(appointment);
      return;
    }
    appointment.order = this.planned++;
    queue.push(appointment);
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
    const { heap, queue, head } = this;
    const isQueued = head < queue.length && (heap.length === 0 || precedes(queue[head], heap[0]));
    const first = isQueued ? queue[this.head++] : this.takeFromHeap();
    if (this.head >= 1024 && this.head * 2 >= queue.length) {
      this.queue = queue.slice(this.head);
      this.head = 0;
    }
    this.nowUs = first.atUs;
    return first;
  }

  private takeFromHeap(): Appointment {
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
    return first;
  }
}
