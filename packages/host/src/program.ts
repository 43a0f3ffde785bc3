import { Logger, Manager, type NodeId, type Role, rehearse, type Send, type Stopwatch, Unit } from '@snf/core';
import { Chain } from '@snf/runtime/internal';
import type { ChainData, ControllerSetup, Setup } from './notes.ts';
import { ThreadStopwatch } from './thread-stopwatch.ts';

/** A unit that has had no work for this long is a spare, and the others have had the cores to start on. */
const SPARE_AFTER_MS: number = 300;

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
  /** Whether its flushes call NFs, and so may be interrupted. */
  readonly callsNfs?: boolean;
  /** After a flush was interrupted in such a call. */
  giveUpCall?(cause: string): void;
  /** From its owner. A note does not wait for earlier requests. */
  handleNote?(note: object): void;
  /** One like it for a controller's rehearsal, with no NF and none of its state. */
  createUnderstudy?(): Program;
}

/** What the application hands to each of its processes. */
export interface Programs {
  /** The script of a `Watchdog`'s thread. Without it, a process that is busy for long is taken for frozen. */
  readonly watchdogPath?: string;
  loadChain(chain: ChainData): Promise<Chain>;
  createController(setup: ControllerSetup, host: Facilities): Promise<Program>;
}

async function unitProgram(setup: Setup & { program: 'unit' }, host: Facilities, programs: Programs): Promise<Program> {
  const { id, send, stopwatch } = host;
  const chain = await programs.loadChain(setup.chain);
  const role = setup.store
    ? await (await import('./redis/store-unit.ts')).storeUnit(setup.store, setup.settings, chain, host)
    : new Unit({ id, chain, settings: setup.settings, send, stopwatch });
  setTimeout(() => role.hasWorked || rehearse(setup.settings, new ThreadStopwatch(false)), SPARE_AFTER_MS).unref();
  const programOf = (role: Pick<Unit, keyof Role | 'giveUpCall'>): Program => ({
    role,
    callsNfs: true,
    giveUpCall: (cause: string): void => role.giveUpCall(cause),
    createUnderstudy: (): Program => {
      const chain = new Chain([], { seed: 0, maxStateBytes: 1024 });
      const stopwatch = new ThreadStopwatch(false);
      return programOf(new Unit({ id, chain, settings: setup.settings, send: send, stopwatch }));
    },
  });
  return programOf(role);
}

function loggerProgram(setup: Setup & { program: 'logger' }, id: NodeId, send: Send): Program {
  return {
    role: new Logger({ id, settings: setup.settings, send }),
    answersAtOnce: true,
    createUnderstudy: (): Program => loggerProgram(setup, id, send),
  };
}

export async function createProgram(setup: Setup, host: Facilities, programs?: Programs): Promise<Program> {
  const { id, send } = host;
  if (setup.program === 'logger') return loggerProgram(setup, id, send);
  if (setup.program === 'manager') return { role: new Manager(setup.settings, send) };
  if (programs === undefined) throw new Error(`this process cannot be a ${setup.program}`);
  return setup.program === 'unit' ? unitProgram(setup, host, programs) : programs.createController(setup, host);
}
