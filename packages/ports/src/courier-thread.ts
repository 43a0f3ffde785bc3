// A socket's second thread. It only makes the system calls that the first has laid out.
import { parentPort, workerData } from 'node:worker_threads';
import { type Libc, loadLibcFor } from './libc.ts';
import { Board, type CourierData, RING_ONCE, Ring } from './linux/courier-board.ts';

const POLLIN: number = 1;
/** Nothing interrupts a system call, and a process waits for its threads when it exits. */
const DOZE_MS: number = 20;

const { board, socket, ownerBell, courierBell, receives, sends }: CourierData = workerData;
const libc: Libc = await loadLibcFor('a second thread');
/** Two `struct pollfd`. */
const polled: Int32Array = Int32Array.of(courierBell, POLLIN, socket, POLLIN);
const rings: Uint8Array = new Uint8Array(RING_ONCE.length);

function hasSends(): boolean {
  return Atomics.load(board, Board.posted) !== board[Board.sent];
}

function hasRoom(): boolean {
  return ((board[Board.received] - Atomics.load(board, Board.taken)) | 0) < Ring.receives;
}

function ring(): void {
  if (Atomics.exchange(board, Board.isRung, 1) === 0) libc.write(ownerBell, RING_ONCE, RING_ONCE.length);
}

function send(): void {
  const place = board[Board.sent] & (Ring.sends - 1);
  const count = board[Board.sendCounts + place];
  const sent = Atomics.load(board, Board.isHalted) ? 0 : Math.max(0, libc.sendmmsg(socket, sends[place], count, 0));
  if (sent < count) Atomics.store(board, Board.isHalted, 1);
  board[Board.sendCounts + place] = sent;
  Atomics.add(board, Board.sent, 1);
}

/** Returns whether anything came. */
function receive(): boolean {
  const before = board[Board.received];
  for (let isEmpty = false; !isEmpty && hasRoom(); ) {
    const place = board[Board.received] & (Ring.receives - 1);
    const wanted = Atomics.load(board, Board.wanted);
    const count = libc.recvmmsg(socket, receives[place], wanted, 0, null);
    isEmpty = count < wanted;
    board[Board.receiveCounts + place] = count;
    if (count > 0) Atomics.add(board, Board.received, 1);
  }
  return board[Board.received] !== before;
}

function doze(): void {
  Atomics.store(board, Board.isDozing, 1);
  if (!hasSends() && !Atomics.load(board, Board.mustRest)) libc.poll(polled, hasRoom() ? 2 : 1, DOZE_MS);
  Atomics.store(board, Board.isDozing, 0);
  if (polled[1] >>> 16 !== 0) libc.read(courierBell, rings, rings.length);
}

function work(): void {
  while (!Atomics.load(board, Board.mustRest)) {
    const sendsNow = hasSends();
    if (sendsNow) send();
    if (receive() || sendsNow) ring();
    else doze();
  }
  while (hasSends()) send();
}

parentPort?.postMessage('ready');
for (;;) {
  Atomics.wait(board, Board.isWorking, 0);
  work();
  Atomics.store(board, Board.isWorking, 0);
  ring();
}
