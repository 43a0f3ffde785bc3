import { FLEET, HEARTBEAT_US, type Message, type NodeId, type Send } from '@snf/core';
import { causeOf, UsageError } from '../errors.ts';
import { Alarm, monotonicUs } from './clock.ts';
import { createProgram } from './create-program.ts';
import { type HostNote, noteMessage, noteOf, type Request, type Setup, type Ticket } from './host-notes.ts';
import { Mesh, type MeshListener } from './mesh.ts';
import type { Facilities, Program } from './program.ts';

/** An NF can turn slow at any packet, and this many must then still fit within the silence limit. */
const MAX_PACKETS_PER_PULSE: number = 16;
const MAX_UNSENT_BYTES: number = 32 * 2 ** 20;

/** Drives the program of one started process with sockets and timers. */
export class Host implements MeshListener, Facilities {
  readonly id: NodeId;
  readonly send: Send;

  private readonly ticket: Ticket;
  private readonly mesh: Mesh;
  private readonly alarm: Alarm = new Alarm(() => this.idle());
  private program: Program | undefined = undefined;
  private lastRequest: Promise<void> = Promise.resolve();
  private pendingFlush: NodeJS.Immediate | undefined = undefined;
  private beatUs: number = 0;
  private pulseUs: number = 0;
  private packetsPerPulse: number = 1;

  constructor(ticket: Ticket) {
    this.id = ticket.id;
    this.ticket = ticket;
    this.mesh = new Mesh(ticket.id, Buffer.from(ticket.secret, 'hex'), this);
    this.send = this.mesh.send;
  }

  start(): void {
    this.mesh.learn(FLEET, this.ticket.supervisor);
    this.send(FLEET, noteMessage({ type: 'join' }));
  }

  handle(from: NodeId, message: Message): void {
    const note = from === FLEET ? noteOf(message) : undefined;
    if (note === undefined) this.program?.role.handle(from, message, monotonicUs());
    else if (note.type === 'setup') this.lastRequest = this.setUp(note.setup);
    else if (note.type === 'poll') this.program?.poll?.(note.largestFlows);
    else if (note.type === 'request')
      this.lastRequest = this.lastRequest.then(() => this.serve(note.serial, note.request));
  }

  handleLinkDown(peer: NodeId): void {
    if (peer === FLEET) process.exit(0);
    this.program?.role.handleLinkDown(peer, monotonicUs());
  }

  /** One flush for all that a turn of the event loop has read. */
  idle(): void {
    this.pendingFlush ??= setImmediate(this.flush);
  }

  wake(): void {
    this.idle();
  }

  tell(note: HostNote): boolean {
    if (this.mesh.unsentBytes(FLEET) > MAX_UNSENT_BYTES) return false;
    this.send(FLEET, noteMessage(note));
    return true;
  }

  /** A slow NF must not look like a hung one, so heartbeats also go out between packets. */
  readonly pulse = (): number => {
    const nowUs = monotonicUs();
    const isFast = nowUs - this.pulseUs < 2000;
    this.pulseUs = nowUs;
    this.packetsPerPulse = isFast ? Math.min(this.packetsPerPulse * 2, MAX_PACKETS_PER_PULSE) : 1;
    if (nowUs - this.beatUs > 1.5 * HEARTBEAT_US) this.beat();
    return this.packetsPerPulse;
  };

  private readonly flush = (): void => {
    this.pendingFlush = undefined;
    if (this.program === undefined) return;
    const nowUs = monotonicUs();
    this.program.role.flush(nowUs);
    this.alarm.ringIn(this.program.role.deadlineUs - nowUs);
  };

  private async setUp(setup: Setup): Promise<void> {
    try {
      this.program = await createProgram(setup, this);
      this.tell({ type: 'ready', address: await this.mesh.listen() });
      setInterval(() => this.beat(), HEARTBEAT_US / 1000);
    } catch (error) {
      this.tell({ type: 'failed', cause: causeOf(error) });
    }
  }

  private async serve(serial: number, request: Request): Promise<void> {
    let response: HostNote = { type: 'response', serial };
    try {
      await this.program?.serve?.(request);
    } catch (error) {
      response = { ...response, error: causeOf(error), isUsage: error instanceof UsageError };
    }
    this.send(FLEET, noteMessage(response));
    this.idle();
  }

  private beat(): void {
    this.beatUs = monotonicUs();
    this.tell({ type: 'heartbeat' });
  }
}
