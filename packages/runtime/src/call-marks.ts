/** The words of `callMarks`. */
export enum MarkAt {
  /** A count of this thread's calls of NFs, above the `Mark` bits of the one that is running. */
  call = 0,
  /** Not 0 while a watcher is about to interrupt that call. */
  doomed = 1,
  words = 2,
}

export enum Mark {
  running = 1,
  /** It is a hook of admission, such as `translate`. */
  admitting = 2,
  bits = 3,
}

/** Lets another thread see that one call of an NF goes on and on. */
export const callMarks: Int32Array = new Int32Array(new SharedArrayBuffer(MarkAt.words * 4));

export function enterCall(mark: Mark): void {
  callMarks[MarkAt.call] = ((callMarks[MarkAt.call] | Mark.bits) + 1) | mark;
}

/** An interruption must not hit the code after the call, so this waits for the watcher to strike or to relent. */
export function leaveCall(): void {
  callMarks[MarkAt.call] &= ~Mark.running;
  if (callMarks[MarkAt.doomed] !== 0) while (Atomics.wait(callMarks, MarkAt.doomed, 1, 1) !== 'not-equal');
}

export function markedHook<Args extends unknown[], Result>(hook: (...args: Args) => Result): (...args: Args) => Result {
  return (...args: Args): Result => {
    enterCall(Mark.running | Mark.admitting);
    try {
      return hook(...args);
    } finally {
      leaveCall();
    }
  };
}
