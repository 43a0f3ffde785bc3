import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { join } from 'node:path';
import { buildFrame } from '@snf/packet';
import type { PlatformStatus } from '@snf/platform';
import { freeTcpPort, launch, Service } from '../../apps/testbed/system/support/lab-service.ts';
import { snfCommand } from '../peers/snf.ts';
import { interrupted } from '../scaling/processes.ts';

const PLATFORM: string = '127.0.0.1';
const PEER: string = '127.0.0.2';
const PATIENCE_MS: number = 30_000;
const FRAME: Uint8Array = buildFrame({
  src: '10.0.0.2',
  srcPort: 10_000,
  dst: '192.0.2.1',
  dstPort: 9,
  protocol: 'udp',
});

/** A platform on loopback, and a VXLAN peer that sends it single packets. */
export class Edge {
  readonly dir: string;
  readonly #socket: Socket;
  #service: Service<PlatformStatus> | undefined;

  static async with<T>(folder: string, use: (edge: Edge) => Promise<T>): Promise<T> {
    const socket = createSocket('udp4').bind(0, PEER);
    await once(socket, 'listening');
    const edge = new Edge(join(folder, 'edge'), socket);
    try {
      return await use(edge);
    } finally {
      await edge.stop();
      socket.close();
    }
  }

  private constructor(dir: string, socket: Socket) {
    this.dir = dir;
    this.#socket = socket;
  }

  get service(): Service<PlatformStatus> {
    if (this.#service === undefined) throw new Error('the platform is not running');
    return this.#service;
  }

  async start(...flags: string[]): Promise<void> {
    const tunnel = ['--vxlan', `${PLATFORM}:${this.#socket.address().port}`, '--peer', PEER];
    this.#service = new Service(snfCommand('platform', this.dir, ...tunnel, ...flags), await freeTcpPort());
    await this.#service.ready();
  }

  async stop(): Promise<void> {
    await this.#service?.stop();
    this.#service = undefined;
  }

  /** Gives the seconds that the whole command took. */
  async deploy(name: string, tenant: number, chain: string): Promise<number> {
    interrupted.throwIfAborted();
    const startMs = performance.now();
    const command = snfCommand('deploy', name, `--tenant=${tenant}`, `--nf=${chain}`, `--platform=${this.dir}`);
    const { status, stderr } = await launch(command).done;
    if (status !== 0) throw new Error(`snf deploy ended with status ${status}: ${stderr.trim()}`);
    return (performance.now() - startMs) / 1000;
  }

  /** Sends one packet, once, and gives the seconds until it is back. */
  async roundTrip(tenant: number): Promise<number> {
    interrupted.throwIfAborted();
    const header = Buffer.of(0x08, 0, 0, 0, 0, 0, 0, 0);
    header.writeUIntBE(tenant, 4, 3);
    const startMs = performance.now();
    this.#socket.send([header, FRAME], this.#socket.address().port, PLATFORM);
    const [reply] = await once(this.#socket, 'message', { signal: AbortSignal.timeout(PATIENCE_MS) }).catch(() => {
      throw new Error(`tenant ${tenant}'s packet did not return\n${this.service.program.stderr()}`);
    });
    if (!header.equals(reply.subarray(0, header.length))) throw new Error('a packet returned under another header');
    return (performance.now() - startMs) / 1000;
  }

  async allAsleep(): Promise<PlatformStatus> {
    return this.service.until('all to sleep', ({ functions }) => functions.every(({ state }) => state === 'asleep'));
  }
}
