import type { Sender } from '@snf/protocols';
import type { Value } from '@snf/runtime';

/** The connection goes on in another protocol. */
export interface Switch {
  /** Undefined if it is to be recognised. */
  readonly protocol: string | undefined;
  /** The bytes of this push that belong to it. */
  readonly rest: Uint8Array;
  /** Those that the other end sent without waiting for it. */
  readonly ahead?: Uint8Array | undefined;
}

/** Parses one protocol, and shows its messages to the judge. `State` is plain data, changed in place. */
export interface Session<State = unknown> {
  /** Whether the rules give a reason to parse it. */
  readonly isNeeded: boolean;
  start(): State;
  push(state: State, sender: Sender, bytes: Uint8Array): Switch | undefined;
  gap(state: State, sender: Sender, lostBytes: number): void;
  end(state: State, sender: Sender): void;
  isDone(state: State): boolean;
  /** The member of the record of an alert on the raw stream. */
  describe(sender: Sender, state: State | undefined): Value | undefined;
}
