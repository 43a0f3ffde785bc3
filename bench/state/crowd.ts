import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { buildFrame } from '@snf/packet';
import { interrupted } from '../scaling/processes.ts';

const SERVICE: string = '127.0.0.1';
const PEER: string = '127.0.0.2';
const TEMPLATE: Buffer = Buffer.concat([
  Uint8Array.of(0x08, 0, 0, 0, 0, 0, 1, 0),
  buildFrame({ src: '10.0.0.0', srcPort: 1, dst: '192.0.2.1', dstPort: 9, payload: new Uint8Array(18) }),
]);
/** In a datagram. The payload starts with the number of its flow. */
const At = { srcAddress: 34, srcPort: 42, udpChecksum: 48, flow: 50 } as const;
const PORTS_PER_HOST: number = 16;
const WINDOW_PACKETS: number = 1024;
/** After this long without a reply, the window's packets are taken for lost. */
const QUIET_MS: number = 100;
const PATIENCE_MS: number = 60_000;

/** A VXLAN peer on loopback with many UDP flows. It keeps a window of packets under way, and notes each flow's public end. */
export class Crowd {
  readonly flows: number;
  /** The replies that left on another public address or port than their flow's first. */
  changedEnds: number = 0;
  readonly #socket: Socket;
  readonly #port: number;
  readonly #ends: Float64Array;
  #replies: number = 0;
  #unanswered: number = 0;
  /** Gives the flow of the next packet, or -1. */
  #next: () => number = () => -1;

  static async open(flows: number): Promise<Crowd> {
    const socket = createSocket({
      type: 'udp4',
      recvBufferSize: 4 << 20,
      lookup: (address, _options, found) => found(null, address, 4),
    });
    const listening = once(socket, 'listening');
    socket.bind(0, PEER);
    await listening;
    return new Crowd(socket, flows);
  }

  private constructor(socket: Socket, flows: number) {
    this.flows = flows;
    this.#socket = socket;
    this.#port = socket.address().port;
    this.#ends = new Float64Array(flows);
    socket.on('message', (reply: Buffer): void => {
      const flow = reply.readUInt32BE(At.flow);
      const end = reply.readUInt32BE(At.srcAddress) * 2 ** 16 + reply.readUInt16BE(At.srcPort);
      this.#ends[flow] ||= end;
      if (this.#ends[flow] !== end) this.changedEnds++;
      this.#replies++;
      this.#unanswered = Math.max(0, this.#unanswered - 1);
      this.#fillWindow();
    });
  }

  /** What makes `snf serve` hear this peer. */
  get flags(): string[] {
    return ['--vxlan', `${SERVICE}:${this.#port}`, '--peer', `${PEER}/32`];
  }

  /** Sends until every flow has had a reply. */
  async openFlows(): Promise<void> {
    while (this.#ends.includes(0)) {
      let flow = -1;
      await this.#drive(() => {
        if (flow < this.flows) flow = this.#ends.indexOf(0, flow + 1);
        if (flow < 0) flow = this.flows;
        return flow < this.flows ? flow : -1;
      });
    }
  }

  /** Sends to flows at random, and returns the replies a second. */
  async load(seconds: number): Promise<number> {
    const before = this.#replies;
    const startMs = performance.now();
    let replies = 0;
    await this.#drive(() => {
      if (performance.now() - startMs >= seconds * 1000) return -1;
      replies = this.#replies - before;
      return Math.floor(Math.random() * this.flows);
    });
    return replies / seconds;
  }

  /** Sends a packet every few milliseconds, until one comes back. */
  async probe(): Promise<void> {
    const before = this.#replies;
    for (const startMs = performance.now(); this.#replies === before; await sleep(5)) {
      interrupted.throwIfAborted();
      if (performance.now() - startMs > PATIENCE_MS) throw new Error('traffic did not flow again');
      this.#send(this.flows - 1);
    }
  }

  close(): void {
    this.#socket.close();
  }

  async #drive(next: () => number): Promise<void> {
    this.#next = next;
    this.#unanswered = 0;
    let heardMs = performance.now();
    for (this.#fillWindow(); this.#unanswered > 0; this.#fillWindow()) {
      const before = this.#replies;
      await sleep(QUIET_MS);
      interrupted.throwIfAborted();
      if (this.#replies > before) heardMs = performance.now();
      else if (performance.now() - heardMs > PATIENCE_MS) throw new Error('the service stopped answering');
      else this.#unanswered = 0;
    }
    this.#next = () => -1;
  }

  #fillWindow(): void {
    for (; this.#unanswered < WINDOW_PACKETS; this.#unanswered++) {
      const flow = this.#next();
      if (flow < 0) return;
      this.#send(flow);
    }
  }

  /** The IP checksum is left wrong, which the NAT does not mind. */
  #send(flow: number): void {
    const datagram = Buffer.from(TEMPLATE);
    datagram.writeUInt32BE(0x0a00_0001 + Math.floor(flow / PORTS_PER_HOST), At.srcAddress);
    datagram.writeUInt16BE(10_000 + (flow % PORTS_PER_HOST), At.srcPort);
    datagram.writeUInt16BE(0, At.udpChecksum);
    datagram.writeUInt32BE(flow, At.flow);
    this.#socket.send(datagram, this.#port, SERVICE);
  }
}
