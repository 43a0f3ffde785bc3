import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { setTimeout as sleep, setImmediate as yieldToIo } from 'node:timers/promises';
import { buildFrame } from '@snf/packet';

const SERVICE = '127.0.0.1';
const PEER = '127.0.0.2';
const VXLAN_HEADER = Uint8Array.of(0x08, 0, 0, 0, 0, 0, 1, 0);
const FLOWS = 1000;
const MALFORMED_EVERY = 50;
const BURST_PACKETS = 64;

function datagram(flow: number, payload: Uint8Array | string): Buffer {
  const ends = { src: '10.0.0.2', srcPort: 10_000 + flow, dst: '192.0.2.1', dstPort: 9 };
  return Buffer.concat([VXLAN_HEADER, buildFrame({ ...ends, protocol: 'udp', payload })]);
}

/** A VXLAN peer on loopback. */
export class Sender {
  /** `malformed` is part of `sent`. */
  readonly counts = { sent: 0, malformed: 0, returned: 0 };
  readonly #socket: Socket;
  readonly #port: number;
  readonly #good = Array.from({ length: FLOWS }, (_, flow) => datagram(flow, new Uint8Array(1000)));
  readonly #malformed = [
    Buffer.alloc(0),
    VXLAN_HEADER.subarray(0, 5),
    VXLAN_HEADER,
    // The flag that makes the VNI valid is clear.
    Buffer.concat([Buffer.alloc(1), this.#good[0].subarray(1)]),
  ];

  static async open(): Promise<Sender> {
    const socket = createSocket({
      type: 'udp4',
      recvBufferSize: 4 << 20,
      lookup: (address, _options, found) => found(null, address, 4),
    });
    // With that lookup, the event comes before `bind` returns.
    const listening = once(socket, 'listening');
    socket.bind(0, PEER);
    await listening;
    return new Sender(socket);
  }

  private constructor(socket: Socket) {
    this.#socket = socket.on('message', () => this.counts.returned++);
    this.#port = socket.address().port;
  }

  /** What makes `snf serve` hear this peer. */
  get flags(): string[] {
    return ['--vxlan', `${SERVICE}:${this.#port}`, '--peer', `${PEER}/32`];
  }

  /** Sends at this rate, or as near to it as it can. One datagram in 50 is malformed. */
  async send(packetsPerSecond: number, seconds: number): Promise<void> {
    const startMs = performance.now();
    const before = this.counts.sent;
    for (let elapsedMs = 0; elapsedMs < seconds * 1000; elapsedMs = performance.now() - startMs) {
      const due = Math.floor((packetsPerSecond * (elapsedMs + 1)) / 1000) - (this.counts.sent - before);
      for (let left = Math.min(due, BURST_PACKETS); left > 0; left--) {
        this.#socket.send(this.#next(), this.#port, SERVICE);
      }
      await (due > BURST_PACKETS ? yieldToIo() : sleep(1));
    }
  }

  #next(): Uint8Array {
    const index = ++this.counts.sent;
    if (index % MALFORMED_EVERY !== 0) return this.#good[(index - this.counts.malformed) % FLOWS];
    return this.#malformed[this.counts.malformed++ % this.#malformed.length];
  }

  close(): void {
    this.#socket.close();
  }
}
