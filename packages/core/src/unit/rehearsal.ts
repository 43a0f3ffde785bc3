import { LaneClocks } from '@snf/clocks/internal';
import { Admission, Rows } from '@snf/flows';
import { LogType } from '@snf/ft/internal';
import { buildFrame, LinkType } from '@snf/packet';
import { PacketView } from '@snf/packet/internal';
import { rehearsalChain } from '@snf/runtime/internal';
import type { WorkerSettings } from '../settings.ts';
import type { NodeId, ViewUnit } from '../wire/control.ts';
import { AT_ONCE, controlMessage, type Message, MessageType, type Role, type Send } from '../wire/message.ts';
import { Output } from '../wire/output.ts';
import { Work, WorkFlag } from '../wire/work.ts';
import { Writer } from '../wire/writer.ts';
import { Logger } from './logger.ts';
import type { Stopwatch } from './stopwatch.ts';
import { Unit } from './unit.ts';

/** A rehearsal keeps real work waiting, so it is short. */
export const REHEARSED_FLOWS: number = 96;
const CONTROLLER: NodeId = 1;
const CLOCK_WORDS: number = 4;

function frameOf(flow: number): Uint8Array {
  return buildFrame({
    src: '198.51.100.1',
    dst: '198.51.100.2',
    protocol: flow % 2 ? 'tcp' : 'udp',
    srcPort: 1024 + flow,
    dstPort: 7,
  });
}

function viewUnit(index: number, alive: boolean): ViewUnit {
  const id = 2 + 2 * index;
  return { index, alive, unit: { id, address: '' }, loggers: [{ id: id + 1, address: '' }] };
}

/**
 * Plays a unit's death and its successor's first packets in memory, so that a spare has run that code before it is
 * needed. The units and their chain are its own, so nothing of it can be seen. Returns how many rewritten packets were logged.
 */
export function rehearse({ clock }: WorkerSettings, stopwatch: Stopwatch): number {
  const settings: WorkerSettings = { clock, loggers: 1, pushIdleUs: Infinity, sendsEvents: false };
  const chain = rehearsalChain();
  const admission = new Admission({ maxFlows: REHEARSED_FLOWS, stages: chain.stages });
  const packet = new PacketView();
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
    const work = Object.assign(new Work(), { linkType: LinkType.ethernet });
    for (let ticket = 0; ticket < REHEARSED_FLOWS; ticket++) {
      const frame = frameOf(ticket);
      work.view = new DataView(frame.buffer);
      work.wireLength = work.capturedLength = work.carriedLength = frame.length;
      packet.parse(frame, work.view, 0, frame.length, frame.length, work.linkType);
      work.ticket = ticket;
      work.flow = admission.admit(packet, 0, 0, true);
      work.flags = admission.flags | flags;
      work.clock = clocks.stamp(work.flow, flags === WorkFlag.opens);
      work.write(writer, admission, undefined);
    }
    send(target.unit.id, writer.take(MessageType.work, 0, epoch));
    for (let letter = mail.shift(); letter !== undefined; letter = mail.shift()) {
      const { from, to, message } = letter;
      const role = roles.get(to);
      role?.handle(from, message, 0);
      do role?.flush(0);
      while (role?.deadlineUs === AT_ONCE);
      if (message.type !== LogType.outputs) continue;
      for (let at = message.start; at < message.end; outputs += Number(output.patchLength > 0))
        at = output.read(message, at, message.end);
    }
  };

  play(0, [first, second], first, WorkFlag.opens);
  roles.delete(first.unit.id);
  play(1, [viewUnit(0, false), second], second, WorkFlag.moved);
  return outputs;
}
