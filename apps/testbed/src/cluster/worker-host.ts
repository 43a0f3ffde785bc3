import { FLEET, HEARTBEAT_US, Logger, type Message, type NodeId, type Role, Unit } from '@snf/core';
import { causeOf } from '../errors.ts';
import { Alarm, monotonicUs } from './clock.ts';
import { type HostNote, noteMessage, noteOf, type Ticket } from './host-notes.ts';
import { Mesh, type MeshListener } from './mesh.ts';

/** An NF can turn slow at any packet, and this many must then still fit within the silence limit. */
const MAX_PACKETS_PER_PULSE: number = 16;

/** Drives one unit or logger with sockets and timers. */
export class WorkerHost implements MeshListener {
  private readonly ticket: Ticket;
  private readonly mesh: Mesh;
  private readonly alarm: Alarm = new Alarm(() => this.idle());
  private role: Role | undefined = undefined;
  private pendingFlush: NodeJS.Immediate | undefined = undefined;
  private beatUs: number = 0;
  private pulseUs: number = 0;
  private packetsPerPulse: number = 1;

  constructor(ticket: Ticket) {
    this.ticket = ticket;
    this.mesh = new Mesh(ticket.id, Buffer.from(ticket.secret, 'hex'), this);
  }

  start(): void {
    this.mesh.learn(FLEET, this.ticket.supervisor);
    this.tell({ type: 'join' });
  }

  handle(from: NodeId, message: Message): void {
    const note = from === FLEET ? noteOf(message) : undefined;
    if (note?.type === 'setup') this.setUp(note).catch((error) => this.tell({ type: 'failed', cause: causeOf(error) }));
    else this.role?.handle(from, message, monotonicUs());
  }

  handleLinkDown(peer: NodeId): void {
    if (peer === FLEET) process.exit(0);
    this.role?.handleLinkDown(peer, monotonicUs());
  }

  /** One flush for all that a turn of the event loop has read. */
  idle(): void {
    this.pendingFlush ??= setImmediate(() => this.flush());
  }

  private flush(): void {
    this.pendingFlush = undefined;
    if (this.role === undefined) return;
    const nowUs = monotonicUs();
    this.role.flush(nowUs);
    this.alarm.ringIn(this.role.deadlineUs - nowUs);
  }

  private async setUp({ settings, chain: spec }: HostNote & { type: 'setup' }): Promise<void> {
    const { id } = this.ticket;
    const { send } = this.mesh;
    if (spec === undefined) this.role = new Logger({ id, settings, send });
    else {
      const { loadChain } = await import('../plugins/load-chain.ts');
      const chain = await loadChain(spec.nfs, spec);
      this.role = new Unit({ id, chain, settings, send, pulse: () => this.pulse() });
    }
    this.tell({ type: 'ready', address: await this.mesh.listen() });
    setInterval(() => this.beat(monotonicUs()), HEARTBEAT_US / 1000);
  }

  /** A slow NF must not look like a hung one, so heartbeats also go out between packets. */
  private pulse(): number {
    const nowUs = monotonicUs();
    const isFast = nowUs - this.pulseUs < 2000;
    this.pulseUs = nowUs;
    this.packetsPerPulse = isFast ? Math.min(this.packetsPerPulse * 2, MAX_PACKETS_PER_PULSE) : 1;
    if (nowUs - this.beatUs > 1.5 * HEARTBEAT_US) this.beat(nowUs);
    return this.packetsPerPulse;
  }

  private beat(nowUs: number): void {
    this.beatUs = nowUs;
    this.tell({ type: 'heartbeat' });
  }

  private tell(note: HostNote): void {
    this.mesh.send(FLEET, noteMessage(note));
  }
}
