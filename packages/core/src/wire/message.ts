import type { Control, NodeId } from './control.ts';

/** The numbers in between are the logging protocol's `LogType`. */
export enum MessageType {
  control = 0,
  /** Controller to unit: work records. `sequence`: the unit's last released log batch. `mark`: traffic time. */
  work = 16,
  /** Splitter to controller: work records, with the pipeline's tickets. `mark`: traffic time. */
  admitted = 17,
  /** Controller to splitter: output records, each after the id of the unit that finished it, or -1. */
  results = 18,
  /** Controller to logger: deltas of shared keys. `mark`: a CopyMark. `sequence`, unless 0: the copy is now whole as of that. */
  sharedChanges = 19,
  /** The answer, with the same `sequence` and `mark`. */
  sharedLogged = 20,
  /** A new controller asks a logger for its copy of the shared keys. */
  sharedRecall = 21,
  /** The answer, in parts. The last has the copy's `sequence`, or 0 if there is none, and its term as `mark`. */
  sharedKeys = 22,
  sharedKeysEnd = 23,
}

export enum CopyMark {
  goesOn = 0,
  begins = 1,
  isDropped = 2,
}

const NO_BYTES: Uint8Array = new Uint8Array(0);
const NO_VIEW: DataView = new DataView(NO_BYTES.buffer);

/** Everything that roles say to each other. Once sent, neither it nor its bytes change until it has been answered. */
export class Message {
  readonly type: number;
  /** The controller that it belongs to. Units and loggers keep each controller's flows apart. */
  readonly lane: number;
  /** How many barriers the lane has had. */
  readonly epoch: number;
  sequence: number = 0;
  mark: number = 0;
  /** The records lie from `start` to `end` of `bytes`; `view` covers the same bytes. */
  bytes: Uint8Array = NO_BYTES;
  view: DataView = NO_VIEW;
  start: number = 0;
  end: number = 0;
  control: Control | undefined = undefined;

  constructor(type: number, lane: number, epoch: number) {
    this.type = type;
    this.lane = lane;
    this.epoch = epoch;
  }

  /** The same batch as another type of message, without copying its bytes. */
  as(type: number, end: number = this.end): this {
    const message = new Message(type, this.lane, this.epoch);
    message.sequence = this.sequence;
    message.mark = this.mark;
    message.bytes = this.bytes;
    message.view = this.view;
    message.start = this.start;
    message.end = end;
    return message as this;
  }
}

export function controlMessage(control: Control, lane: number = 0, epoch: number = 0): Message {
  const message = new Message(MessageType.control, lane, epoch);
  message.control = control;
  return message;
}

/** Messages to one process arrive in order, or the link is reported down. */
export type Send = (to: NodeId, message: Message) => void;

/** The fleet's id: it starts processes, and says which are dead. */
export const FLEET: NodeId = 0;

/** As a deadline: it has more to do, as soon as it has been given what has come meanwhile. */
export const AT_ONCE: number = -Infinity;

/** A state machine with no I/O: the testbed drives it with sockets, and the simulator with a virtual network. */
export interface Role {
  handle(from: NodeId, message: Message, nowUs: number): void;
  handleLinkDown(peer: NodeId, nowUs: number): void;
  /** Sends what has gathered. Call it when input runs dry, and at `deadlineUs`. */
  flush(nowUs: number): void;
  readonly deadlineUs: number;
}
