import type { Libc, Watch } from '../libc.ts';
import type { Receiver } from './receiver.ts';
import { UdpSocket } from './socket.ts';
import { steeringProgram, type Word } from './steering.ts';

const BUFFER_BYTES: number = 2 * 1024 * 1024;
/** Enough to read a full buffer of the main socket. */
const MAX_WAITING_TURNS: number = 64;

/** A further socket on a tunnel's port. What overflows it costs this process nothing, and the other sockets no room. */
export class Siding {
  /** What the kernel steers here. Undefined while it is free. */
  words: readonly Word[] | undefined = undefined;
  private readonly libc: Libc;
  private readonly socket: UdpSocket;
  private readonly main: UdpSocket;
  private readonly receiver: Receiver;
  private watch: Watch | undefined = undefined;
  private waitingTurns: number = 0;
  private countedDrops: number = 0;
  private isClosed: boolean = false;

  constructor(libc: Libc, socket: UdpSocket, main: UdpSocket, receiver: Receiver) {
    this.libc = libc;
    this.socket = socket;
    this.main = main;
    this.receiver = receiver;
    this.resume();
  }

  get isPaused(): boolean {
    return this.watch === undefined;
  }

  begin(words: readonly Word[]): void {
    this.words = words;
    this.waitingTurns = MAX_WAITING_TURNS;
  }

  pause(): void {
    this.watch?.close();
    this.watch = undefined;
  }

  resume(): void {
    if (!this.isClosed) this.watch ??= this.libc.watch(this.socket.fd, () => this.read());
  }

  /** What the kernel has dropped since the last call. */
  newDrops(): number {
    const drops = this.isClosed ? 0 : (this.socket.drops - this.countedDrops) >>> 0;
    this.countedDrops += drops;
    return drops;
  }

  /** Returns how many datagrams were waiting. */
  discardWaiting(): number {
    return this.isClosed ? 0 : this.receiver.skip(this.socket.fd);
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.pause();
    this.socket.close();
  }

  private read(): void {
    // What came before the steering began is in the main socket, and goes first.
    if (this.waitingTurns > 0) this.waitingTurns = this.receiver.read(this.main.fd) ? 0 : this.waitingTurns - 1;
    if (this.waitingTurns === 0 && !this.isPaused) this.receiver.read(this.socket.fd);
  }
}

/** Has the kernel deal a port's datagrams to several sockets by their tunnel headers, with SO_REUSEPORT. */
export class Sidings {
  private readonly libc: Libc;
  private readonly address: string;
  private readonly main: UdpSocket;
  private readonly receiver: Receiver;
  /** None is closed before all are, since that would give the others new numbers. */
  private readonly all: Siding[] = [];

  /** Throws the system's error. */
  constructor(libc: Libc, address: string, main: UdpSocket, receiver: Receiver) {
    this.libc = libc;
    this.address = address;
    this.main = main;
    this.receiver = receiver;
    // Only after its bind, which so has failed if the port was in use.
    main.sharePort();
    // A program needs a group of sockets, and without one the kernel deals by a hash.
    this.open();
    if (this.steer()) return;
    const error = libc.error();
    this.close();
    throw error;
  }

  get mainDrops(): number {
    return this.main.drops;
  }

  /** Undefined if the system refuses. */
  take(words: readonly Word[]): Siding | undefined {
    let siding: Siding;
    try {
      siding = this.all.find((one) => one.words === undefined) ?? this.open();
    } catch {
      return undefined;
    }
    siding.begin(words);
    if (this.steer()) return siding;
    siding.words = undefined;
    return undefined;
  }

  giveBack(siding: Siding): void {
    siding.words = undefined;
    siding.resume();
    this.steer();
  }

  close(): void {
    for (const siding of this.all) siding.close();
  }

  private open(): Siding {
    const { libc, main } = this;
    const socket = new UdpSocket(libc, this.address, main.port, { isShared: true, bufferBytes: BUFFER_BYTES });
    const siding = new Siding(libc, socket, main, this.receiver);
    this.all.push(siding);
    return siding;
  }

  private steer(): boolean {
    const rules = this.all.flatMap(({ words }, place) => (words === undefined ? [] : [{ words, socket: place + 1 }]));
    return this.main.steerBy(steeringProgram(rules));
  }
}
