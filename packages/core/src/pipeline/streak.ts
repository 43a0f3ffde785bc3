/**
 * Packets that ran in this process within one epoch of the timeline, and were simply forwarded. Nothing is left to do
 * for them but to count them, so they share one ticket.
 */
export class Streak {
  packets: number = 0;
  bytes: number = 0;
  flowlets: number = 0;

  clear(): void {
    this.packets = this.bytes = this.flowlets = 0;
  }
}
