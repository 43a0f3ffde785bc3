import {
  Logger,
  Manager,
  type NodeId,
  type Role,
  rehearseLogging,
  type Send,
  type Stopwatch,
  type WorkerSettings,
} from '@snf/core';
import type { ControllerSetup, Setup, UnitSetup } from './notes.ts';
import { withoutFleet } from './understudies.ts';

/** What a process offers to the program that it runs. */
export interface Facilities<Note extends object = object> {
  readonly id: NodeId;
  readonly send: Send;
  readonly stopwatch: Stopwatch;
  /** To its owner. Returns false, and sends nothing, when the supervisor is away or far behind. */
  tell(note: Note): boolean;
  /** Asks for a flush in this turn of the event loop. */
  wake(): void;
  /** Drives `program` with the messages of one of the rehearsal lanes. */
  addUnderstudy(lane: number, program: Program): { wake(): void; close(): void };
}

/** A role, with whatever its process does beside it. */
export interface Program {
  readonly role: Role;
  serve?(request: { readonly type: string }): Promise<void>;
  /** Whether it sends all that it can as it hears, and needs a flush only when it has a deadline. */
  readonly answersAtOnce?: boolean;
  /** Plays its part in a recovery in memory, if that is worth its while. */
  rehearse?(): void;
  /** Whether its flushes call NFs, and so may be interrupted. */
  readonly callsNfs?: boolean;
  /** After a flush was interrupted in such a call. */
  giveUpCall?(cause: string): void;
  /** From its owner. A note does not wait for earlier requests. */
  handleNote?(note: object): void;
  /** One like it for a controller's rehearsal, with a made-up chain and none of its state. */
  createUnderstudy?(): Program;
}

/** What the application hands to each of its processes. */
export interface Programs {
  /** The script of a `Watchdog`'s thread. Without it, a process that is busy for long is taken for frozen. */
  readonly watchdogPath?: string;
  createUnit(setup: UnitSetup, host: Facilities): Promise<Program>;
  createController(setup: ControllerSetup, host: Facilities): Promise<Program>;
}

function loggerProgram(settings: WorkerSettings, { id, send }: Pick<Facilities, 'id' | 'send'>): Program {
  return {
    role: new Logger({ id, settings, send }),
    answersAtOnce: true,
    rehearse: () => rehearseLogging(settings),
    createUnderstudy: (): Program => loggerProgram(settings, { id, send: withoutFleet(send) }),
  };
}

export async function createProgram(setup: Setup, host: Facilities, programs?: Programs): Promise<Program> {
  if (setup.program === 'logger') return loggerProgram(setup.settings, host);
  if (setup.program === 'manager') return { role: new Manager(setup.settings, host.send) };
  if (programs === undefined) throw new Error(`this process cannot be a ${setup.program}`);
  return setup.program === 'unit' ? programs.createUnit(setup, host) : programs.createController(setup, host);
}
