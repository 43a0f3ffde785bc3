import { closeSync } from 'node:fs';
import { Worker } from 'node:worker_threads';
import type { Libc, Watch } from '../libc.ts';
import { Board, type CourierData, RING_ONCE, Ring } from './courier-board.ts';
import type { Receiver } from './receiver.ts';
import type { Post, Sender } from './sender.ts';

const REVIEW_MS: number = 20;
/** Datagrams between two reviews. Below the first, another hop would cost more than it saves. */
const REST_BELOW: number = 400;
const WORK_FROM: number = 1000;
/** EFD_NONBLOCK and EFD_CLOEXEC. */
const BELL_FLAGS: number = 0x800 | 0x80000;

export interface CourierOptions {
  readonly libc: Libc;
  readonly socket: number;
  readonly receiver: Receiver;
  readonly sender: Sender;
  readonly threadUrl: URL;
  warn(message: string): void;
}

/**
 * Has a second thread make a socket's system calls while traffic is heavy, when they are most of a controller's work.
 * It takes both directions, since the kernel's buffers are slow to pass between cores.
 */
export class Courier implements Post {
  private readonly options: CourierOptions;
  private readonly board: Int32Array = new Int32Array(new SharedArrayBuffer(Board.words * 4));
  private readonly rings: Uint8Array = new Uint8Array(RING_ONCE.length);
  private thread: { worker: Worker; data: CourierData; watch: Watch } | undefined = undefined;
  private state: 'unborn' | 'starting' | 'resting' | 'working' | 'stopping' | 'closed' = 'unborn';
  private reaped: number = 0;
  private reviewedMs: number = 0;
  private reviewedDatagrams: number = 0;
  private timer: NodeJS.Timeout | undefined = undefined;
  private handleRest: (() => void) | undefined = undefined;

  constructor(options: CourierOptions) {
    this.options = options;
  }

  get isOpen(): boolean {
    return this.state === 'working';
  }

  get nextPlace(): number {
    const { board } = this;
    return ((board[Board.posted] - this.reaped) | 0) < Ring.sends ? board[Board.posted] & (Ring.sends - 1) : -1;
  }

  post(count: number): void {
    this.board[Board.sendCounts + this.nextPlace] = count;
    Atomics.add(this.board, Board.posted, 1);
    this.nudge();
  }

  goOn(): void {
    Atomics.store(this.board, Board.isHalted, 0);
  }

  /** Call it after each read on this thread. */
  consider(): void {
    const { datagrams } = this.options.receiver;
    if (datagrams - this.reviewedDatagrams < WORK_FROM) return;
    const nowMs = performance.now();
    const isHeavy = nowMs - this.reviewedMs <= REVIEW_MS;
    this.reviewedMs = nowMs;
    this.reviewedDatagrams = datagrams;
    if (isHeavy && this.state === 'unborn') this.start();
    else if (isHeavy && this.state === 'resting') this.engage();
  }

  /** Resolves once the thread has let go of the socket and of all memory. */
  async close(): Promise<void> {
    if (this.state === 'working' || this.state === 'stopping') {
      await new Promise<void>((resolve) => {
        this.handleRest = resolve;
        this.stop();
      });
    }
    this.state = 'closed';
    if (this.thread === undefined) return;
    const { worker, data, watch } = this.thread;
    watch.close();
    await worker.terminate();
    for (const bell of [data.ownerBell, data.courierBell]) closeSync(bell);
  }

  private start(): void {
    const { libc, socket, receiver, sender, threadUrl, warn } = this.options;
    this.state = 'starting';
    const giveUp = ({ message }: Error): void =>
      warn(`a second thread could not start, so tunnels are slower: ${message}`);
    const bells = [libc.eventfd(0, BELL_FLAGS), libc.eventfd(0, BELL_FLAGS)];
    const [ownerBell, courierBell] = bells;
    const data = {
      board: this.board,
      socket,
      ownerBell,
      courierBell,
      receives: receiver.addresses,
      sends: sender.addresses,
    };
    try {
      if (bells.includes(-1)) throw libc.error();
      const worker = new Worker(threadUrl, { workerData: data, execArgv: [], env: {} });
      this.thread = { worker, data, watch: libc.watch(ownerBell, () => this.collect(ownerBell)) };
      // A later error is this process's end.
      worker.once('error', giveUp).once('message', () => {
        worker.off('error', giveUp);
        if (this.state === 'starting') this.state = 'resting';
      });
    } catch (error) {
      for (const bell of bells) if (bell >= 0) closeSync(bell);
      giveUp(error as Error);
    }
  }

  private engage(): void {
    const { board } = this;
    const { receiver } = this.options;
    this.state = 'working';
    receiver.pause();
    this.timer = setInterval(() => {
      if (receiver.datagrams - this.reviewedDatagrams < REST_BELOW) this.stop();
      this.reviewedDatagrams = receiver.datagrams;
    }, REVIEW_MS);
    board[Board.wanted] = receiver.wanted;
    board[Board.mustRest] = 0;
    Atomics.store(board, Board.isWorking, 1);
    Atomics.notify(board, Board.isWorking);
  }

  private stop(): void {
    this.state = 'stopping';
    clearInterval(this.timer);
    Atomics.store(this.board, Board.mustRest, 1);
    this.nudge();
  }

  private nudge(): void {
    if (Atomics.exchange(this.board, Board.isDozing, 0) === 0 || this.thread === undefined) return;
    this.options.libc.write(this.thread.data.courierBell, RING_ONCE, RING_ONCE.length);
  }

  private collect(bell: number): void {
    const { board, rings } = this;
    const { libc, receiver, sender } = this.options;
    libc.read(bell, rings, rings.length);
    Atomics.store(board, Board.isRung, 0);
    // Before the counts, so that those are then final.
    const hasStopped = this.state === 'stopping' && Atomics.load(board, Board.isWorking) === 0;
    for (const sent = Atomics.load(board, Board.sent); this.reaped !== sent; this.reaped = (this.reaped + 1) | 0) {
      const place = this.reaped & (Ring.sends - 1);
      sender.handleSent(place, board[Board.sendCounts + place]);
    }
    sender.flush();
    const received = Atomics.load(board, Board.received);
    const wasFull = ((received - board[Board.taken]) | 0) === Ring.receives;
    for (; board[Board.taken] !== received; Atomics.add(board, Board.taken, 1)) {
      const place = board[Board.taken] & (Ring.receives - 1);
      receiver.take(place, board[Board.receiveCounts + place]);
    }
    Atomics.store(board, Board.wanted, receiver.wanted);
    if (wasFull || Atomics.load(board, Board.received) !== received) this.nudge();
    receiver.inbox.deliver();
    if (!hasStopped) return;
    this.state = this.handleRest === undefined ? 'resting' : 'closed';
    if (this.handleRest === undefined) receiver.resume();
    else this.handleRest();
  }
}
