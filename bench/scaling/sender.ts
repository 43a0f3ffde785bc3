import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { setTimeout as sleep, setImmediate as yieldToIo } from 'node:timers/promises';
import { buildFrame } from '@snf/packet';
import { interrupted } from './processes.ts';

const SERVICE: string = '127.0.0.1';
const PEER: string = '127.0.0.2';
const VXLAN_HEADER: Uint8Array = Uint8Array.of(0x08, 0, 0, 0, 0, 0, 1, 0);
export const PAYLOAD_BYTES: number = 64;
/** A packet's number ends its payload. */
const STAMP_BYTES: number = 4;
/** From the end of a datagram. */
const UDP_CHECKSUM_BACK: number = PAYLOAD_BYTES + 2;
const BURST_PACKETS: number = 64;
/** How long a sender that has fallen behind may go on. */
const OVERTIME_MS: number = 1000;

export interface Load {
  readonly packetsPerSecond: number;
  readonly seconds: number;
  flowOf(index: number): number;
}

/** Times count from the start of the load. */
export interface Trip {
  readonly flow: number;
  readonly sentMs: number;
  /** Infinity while there is no reply. */
  returnedMs: number;
}

function template(flow: number): Buffer {
  const ends = { src: '10.0.0.2', srcPort: 10_000 + flow, dst: '192.0.2.1', dstPort: 9 };
  const frame = buildFrame({ ...ends, protocol: 'udp', payload: new Uint8Array(PAYLOAD_BYTES) });
  const datagram = Buffer.concat([VXLAN_HEADER, frame]);
  // No checksum, as the stamp would break it.
  datagram.writeUInt16BE(0, datagram.length - UDP_CHECKSUM_BACK);
  return datagram;
}

/** A VXLAN peer on loopback, for one load. It times each packet itself, so no queue can hide from it. */
export class TimingSender {
  readonly trips: Trip[] = [];
  /** For each reply, a repeated one too, with its packet's place in `trips`. */
  onReply: ((packet: number, reply: Buffer) => void) | undefined;
  readonly #socket: Socket;
  readonly #port: number;
  #startMs: number = 0;
  #error: Error | undefined;

  static async open(): Promise<TimingSender> {
    const socket = createSocket({
      type: 'udp4',
      recvBufferSize: 4 << 20,
      lookup: (address, _options, found) => found(null, address, 4),
    });
    // With that lookup, the event comes before `bind` returns.
    const listening = once(socket, 'listening');
    socket.bind(0, PEER);
    await listening;
    return new TimingSender(socket);
  }

  private constructor(socket: Socket) {
    this.#socket = socket;
    this.#port = socket.address().port;
    socket.on('error', (error: Error): void => {
      this.#error = error;
    });
    socket.on('message', (reply: Buffer): void => {
      const packet = reply.length < STAMP_BYTES ? -1 : reply.readUInt32BE(reply.length - STAMP_BYTES);
      const trip: Trip | undefined = this.trips[packet];
      if (trip === undefined) return;
      if (trip.returnedMs === Infinity) trip.returnedMs = this.elapsedMs;
      this.onReply?.(packet, reply);
    });
  }

  /** What makes `snf serve` hear this peer. */
  get flags(): string[] {
    return ['--vxlan', `${SERVICE}:${this.#port}`, '--peer', `${PEER}/32`];
  }

  get port(): number {
    return this.#port;
  }

  get elapsedMs(): number {
    return performance.now() - this.#startMs;
  }

  /** Paces as evenly as timers allow, and throws if it cannot keep up. */
  async send({ packetsPerSecond, seconds, flowOf }: Load): Promise<void> {
    const { trips } = this;
    const total = Math.round(packetsPerSecond * seconds);
    const templates: Buffer[] = [];
    for (let index = 0; index < total; index++) templates[flowOf(index)] ??= template(flowOf(index));
    this.#startMs = performance.now();
    while (trips.length < total) {
      interrupted.throwIfAborted();
      if (this.#error !== undefined) throw this.#error;
      if (this.elapsedMs > seconds * 1000 + OVERTIME_MS) {
        throw new Error(`the sender fell behind, with ${trips.length} of ${total} packets sent`);
      }
      const due = Math.min(total, Math.ceil((packetsPerSecond * this.elapsedMs) / 1000)) - trips.length;
      for (let left = Math.min(due, BURST_PACKETS); left > 0; left--) {
        const flow = flowOf(trips.length);
        const datagram = Buffer.from(templates[flow]);
        datagram.writeUInt32BE(trips.length, datagram.length - STAMP_BYTES);
        trips.push({ flow, sentMs: this.elapsedMs, returnedMs: Infinity });
        this.#socket.send(datagram, this.#port, SERVICE);
      }
      await (due > BURST_PACKETS ? yieldToIo() : sleep(1));
    }
  }

  close(): void {
    this.#error ??= new Error('the sender was closed');
    this.#socket.close();
  }
}
