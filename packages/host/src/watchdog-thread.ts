// The watchdog's own thread. It loads next to nothing until the main thread is in trouble.
import { writeSync } from 'node:fs';
import { parentPort, workerData } from 'node:worker_threads';
import type { NodeId } from '@snf/core';
import { Mark, MarkAt } from '@snf/runtime/internal/call-marks';

export interface WatchdogData {
  readonly callMarks: Int32Array;
  /** Counts the main thread's heartbeats. */
  readonly beats: Int32Array;
  readonly limitUs: number;
  readonly interruptsAdmission: boolean;
}

/** The supervisor, and the process that it is told about. */
export interface Contact {
  readonly supervisor: NodeId;
  readonly address: string;
  readonly id: NodeId;
  /** In hex. */
  readonly secret: string;
}

const LONGEST_TICK_MS: number = 200;
/** Heartbeats come every 400 ms. */
const OVERDUE_MS: number = 500;
/** A call that is blocked in the kernel cannot be interrupted. After this much longer it is left to be fenced. */
const GRACE_MS: number = 500;
/** Long enough for the main thread to see that its call is doomed, or for us to see that the call has ended. */
const SETTLING_MS: number = 2;

async function interrupt({ callMarks }: WatchdogData, call: number): Promise<void> {
  const { Session } = await import('node:inspector');
  Atomics.store(callMarks, MarkAt.doomed, 1);
  Atomics.wait(callMarks, MarkAt.doomed, 1, SETTLING_MS);
  if (Atomics.load(callMarks, MarkAt.call) !== call) {
    Atomics.store(callMarks, MarkAt.doomed, 0);
    return;
  }
  const session = new Session();
  session.connectToMainThread();
  session.post('Runtime.terminateExecution', () => {
    session.disconnect();
    parentPort?.postMessage('interrupted');
  });
}

/** Time is counted in ticks, so that time for which the whole process stood still is held against nobody. */
export function keepWatch(): void {
  const data: WatchdogData = workerData;
  const { callMarks, beats, interruptsAdmission } = data;
  const limitMs = data.limitUs / 1000;
  const tickMs = Math.min(LONGEST_TICK_MS, Math.ceil(limitMs / 8));
  const seen = { call: 0, beats: 0 };
  let [callMs, silentMs, struck] = [0, 0, 0];
  let contact: Contact | undefined;
  parentPort?.on('message', (next: Contact) => {
    contact = next;
  });
  setInterval(() => {
    const now = { call: Atomics.load(callMarks, MarkAt.call), beats: Atomics.load(beats, 0) };
    const isRunning = (now.call & Mark.running) !== 0;
    silentMs = now.beats === seen.beats ? silentMs + tickMs : 0;
    callMs = now.call === seen.call && (isRunning || silentMs > 0) ? callMs + tickMs : 0;
    Object.assign(seen, now);
    if (isRunning && callMs >= limitMs && struck !== now.call) {
      struck = now.call;
      // Without an inspector the process falls silent instead.
      if (interruptsAdmission || (now.call & Mark.admitting) === 0) interrupt(data, now.call).catch(() => {});
      else writeSync(2, 'snf: a controller has been in one call of an NF for longer than units.hangTimeout\n');
    }
    const isBusy = silentMs + tickMs >= OVERDUE_MS && (now.beats === 0 || callMs <= limitMs + OVERDUE_MS + GRACE_MS);
    if (isBusy && contact !== undefined) void import('./vouch.ts').then(({ vouch }) => vouch(contact as Contact));
  }, tickMs);
}
