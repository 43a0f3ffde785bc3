import type { Socket } from 'node:net';
import { MessageAt, MessageKind, MessageReader, writeMessageHeader } from '@snf/ports/internal';
import { Allowance } from './allowance.ts';
import type { Backlog } from './backlog.ts';
import type { RouteCounts } from './counts.ts';
import type { Exit } from './exit.ts';
import { withOwnBuffer } from './own-buffer.ts';
import type { Parcel } from './parcels.ts';
import type { SealKey } from './seal.ts';

/** Parcels that may be written and not yet taken. While they are, packets gather in larger ones. */
const WINDOW_PARCELS: number = 8;

/** The platform's work for a function, in packets sent. */
enum Work {
  bytesPerPacket = 1024,
  read = 4,
  /** What a function may cause without traffic. */
  perSecond = 20_000,
  /** And for the work that it was handed, and billed. */
  perHanded = 8,
  mostSaved = 262_144,
  /** Then the other tenants have their turn. */
  perTurn = 1000,
}

const MAX_PAUSE_MS: number = 10;

export function newWorkAllowance(): Allowance {
  return new Allowance(Work.perSecond, Work.perSecond, Work.mostSaved);
}

/** What outlasts a connection. */
export interface Tenancy {
  readonly key: SealKey;
  readonly counts: RouteCounts;
  readonly backlog: Backlog;
  readonly work: Allowance;
  readonly exit: Exit;
  readonly isHeld: boolean;
  handleMalformed(): void;
}

/** One socket of a function. Nothing that it reads is trusted, and a function that writes too much is made to wait. */
export class Connection {
  readonly closed: Promise<void>;
  private readonly socket: Socket;
  private readonly tenancy: Tenancy;
  private readonly reader: MessageReader = new MessageReader((...message) => this.handle(...message));
  /** More than the backlog's `offered` if some have expired. */
  private untaken: number = 0;
  private writes: number = 0;
  private hasStopped: boolean = false;
  private readWork: number = 0;
  private turnWork: number = 0;

  /** `accepted` is paused, and is of no use afterwards. */
  constructor(accepted: Socket, tenancy: Tenancy) {
    const socket = withOwnBuffer(accepted, {
      buffer: () => this.reader.space(),
      callback: (bytes) => this.read(bytes),
    });
    this.socket = socket;
    this.tenancy = tenancy;
    tenancy.backlog.offered = 0;
    this.closed = new Promise((resolve) => socket.on('close', () => resolve()));
    // Every error ends in `close`.
    socket.on('error', () => {});
  }

  /** Writes what waits, as far as the function keeps up. */
  pump(): void {
    const { tenancy } = this;
    if (this.hasStopped || tenancy.isHeld) return;
    while (this.untaken < WINDOW_PARCELS && this.writes < WINDOW_PARCELS && this.socket.writable) {
      const parcel = tenancy.backlog.offer();
      if (parcel === undefined) return;
      if (!parcel.wasHanded) this.handOver(parcel);
      this.untaken++;
      this.writes++;
      parcel.writes++;
      this.socket.write(parcel.bytes.subarray(0, parcel.endAt), () => {
        parcel.writes--;
        if (this.writes-- === WINDOW_PARCELS) this.pump();
      });
    }
  }

  close(): void {
    this.socket.destroy();
  }

  private handOver(parcel: Parcel): void {
    const { counts, work } = this.tenancy;
    writeMessageHeader(parcel.view, 0, MessageKind.packets, parcel.packets, parcel.endAt - MessageAt.body);
    parcel.wasHanded = true;
    counts.packetsIn += parcel.packets;
    counts.bytesIn += parcel.frameBytes;
    work.earn(Work.perHanded * (1 + parcel.packets + parcel.endAt / Work.bytesPerPacket));
  }

  /** Returns whether to read on. */
  private read(bytes: number): boolean {
    const { tenancy } = this;
    this.readWork = Work.read + bytes / Work.bytesPerPacket;
    const isSound = this.reader.advance(bytes);
    // The function can go on while its packets are sent.
    if (isSound) this.pump();
    tenancy.exit.flush();
    const debtMs = tenancy.work.spend(this.readWork);
    if (!isSound) {
      this.close();
      tenancy.handleMalformed();
      return true;
    }
    this.turnWork += this.readWork;
    if (debtMs === 0 && this.turnWork < Work.perTurn) return true;
    this.turnWork = 0;
    setImmediate(this.resume);
    return false;
  }

  /** It looks again and again, since packets that are handed over meanwhile pay a debt too. */
  private readonly resume = (): void => {
    if (this.socket.destroyed) return;
    if (this.tenancy.work.spend(0) === 0) this.socket.resume();
    else setTimeout(this.resume, MAX_PAUSE_MS);
  };

  private handle(kind: MessageKind, count: number, view: DataView, at: number, endAt: number): boolean {
    const { backlog, exit, key, counts } = this.tenancy;
    this.readWork += count;
    if (kind === MessageKind.packets) {
      exit.send(key, counts, view, at, endAt);
      return true;
    }
    if (this.hasStopped) return false;
    if (kind === MessageKind.stopped) this.hasStopped = true;
    else if (this.untaken === 0) return false;
    else if (this.untaken-- === backlog.offered) backlog.removeFirst();
    return true;
  }
}
