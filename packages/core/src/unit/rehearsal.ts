import { LaneClocks } from '@snf/clocks/internal';
import { Rows } from '@snf/flows';
import { LogType } from '@snf/ft/internal';
import { type Bindings, Chain } from '@snf/runtime/internal';
import type { WorkerSettings } from '../settings.ts';
import type { NodeId, ViewUnit } from '../wire/control.ts';
import { AT_ONCE, controlMessage, type Message, MessageType, type Role, type Send } from '../wire/message.ts';
import { Output } from '../wire/output.ts';
import { Work, WorkFlag } from '../wire/work.ts';
import { Writer } from '../wire/writer.ts';
import { Logger } from './logger.ts';
import type { Stopwatch } from './stopwatch.ts';
import { Unit } from './unit.ts';

/** Enough for V8 to compile the path and fill its caches, and too few for it to optimize for a chain with no NF. */
export const REHEARSED_FLOWS: number = 96;
const CONTROLLER: NodeId = 1;
const CLOCK_WORDS: number = 4;
const ETHERNET: number = 1;
const FRAME_BYTES: number = 54;
const NO_BINDINGS: Bindings = { bindingLength: () => 0, writeBinding: () => {} };

/** An empty TCP segment in IPv4. */
function sampleFrame(): DataView {
  const frame = new DataView(new ArrayBuffer(FRAME_BYTES));
  frame.setUint32(12, 0x0800_4500);
  frame.setUint16(16, FRAME_BYTES - 14);
  frame.setUint16(22, 0x4006);
  frame.setUint16(46, 0x5010);
  return frame;
}

function viewUnit(index: number, alive: boolean): ViewUnit {
  const id = 2 + 2 * index;
  return { index, alive, unit: { id, address: '' }, loggers: [{ id: id + 1, address: '' }] };
}

/**
 * Plays a unit's death and its successor's first packets in memory, so that a spare has run that code before it is
 * needed. The units are its own and have no NF, so nothing of it can be seen. Returns how many outputs were logged.
 */
export function rehearse({ clock }: WorkerSettings, stopwatch: Stopwatch): number {
  const settings: WorkerSettings = { clock, loggers: 1, pushIdleUs: Infinity, sendsEvents: false };
  const chain = new Chain([], { seed: 0, maxStateBytes: 1024 });
  const roles = new Map<NodeId, Role>();
  const mail: { from: NodeId; to: NodeId; message: Message }[] = [];
  const sender =
    (from: NodeId): Send =>
    (to: NodeId, message: Message): void =>
      void mail.push({ from, to, message });
  const [first, second] = [viewUnit(0, true), viewUnit(1, true)];
  for (const { unit, loggers } of [first, second]) {
    roles.set(unit.id, new Unit({ id: unit.id, chain, settings, send: sender(unit.id), stopwatch }));
    for (const { id } of loggers) roles.set(id, new Logger({ id, settings, send: sender(id) }));
  }
  const clocks = new LaneClocks(new Rows(CLOCK_WORDS, REHEARSED_FLOWS), 0);
  const output = new Output();
  let outputs = 0;

  const play = (epoch: number, units: ViewUnit[], target: ViewUnit, flags: number): void => {
    const send = sender(CONTROLLER);
    for (const id of roles.keys()) send(id, controlMessage({ kind: 'view', units }, 0, epoch));
    const writer = new Writer();
    const work = Object.assign(new Work(), { flags, view: sampleFrame(), linkType: ETHERNET });
    work.wireLength = work.capturedLength = work.carriedLength = FRAME_BYTES;
    for (let flow = 0; flow < REHEARSED_FLOWS; flow++) {
      work.flow = work.ticket = flow;
      work.clock = clocks.stamp(flow, flags === WorkFlag.opens);
      work.write(writer, NO_BINDINGS, undefined);
    }
    send(target.unit.id, writer.take(MessageType.work, 0, epoch));
    for (let letter = mail.shift(); letter !== undefined; letter = mail.shift()) {
      const { from, to, message } = letter;
      const role = roles.get(to);
      role?.handle(from, message, 0);
      do role?.flush(0);
      while (role?.deadlineUs === AT_ONCE);
      if (message.type !== LogType.outputs) continue;
      for (let at = message.start; at < message.end; outputs++) at = output.read(message, at, message.end);
    }
  };

  play(0, [first, second], first, WorkFlag.opens);
  roles.delete(first.unit.id);
  play(1, [viewUnit(0, false), second], second, WorkFlag.moved);
  return outputs;
}
