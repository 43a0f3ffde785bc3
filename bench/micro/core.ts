import type { Bindings } from '@snf/runtime/internal';
import { MessageType } from '../../packages/core/src/wire/message.ts';
import { Output } from '../../packages/core/src/wire/output.ts';
import { Work } from '../../packages/core/src/wire/work.ts';
import { Writer } from '../../packages/core/src/wire/writer.ts';
import type { MicroCase } from '../micro-case.ts';

const PACKETS: number = 1000;
const NO_BINDINGS: Bindings = { bindingLength: (): number => 0, writeBinding: (): void => {} };

function workRecords(): () => number {
  const [writer, sent, received] = [new Writer(), new Work(), new Work()];
  sent.view = new DataView(new ArrayBuffer(64));
  sent.carriedLength = 64;
  return (): number => {
    for (sent.ticket = 0; sent.ticket < PACKETS; sent.ticket++) sent.write(writer, NO_BINDINGS, undefined);
    const { view, start, end } = writer.take(MessageType.work, 0, 0);
    for (let at = start; at < end; ) at = received.read(view, at, end);
    return received.ticket;
  };
}

function outputRecords(): () => number {
  const [writer, sent, received] = [new Writer(), new Output(), new Output()];
  sent.view = new DataView(new ArrayBuffer(18));
  sent.patchLength = 18;
  return (): number => {
    for (sent.ticket = 0; sent.ticket < PACKETS; sent.ticket++) sent.write(writer);
    const message = writer.take(MessageType.results, 0, 0);
    for (let at = message.start; at < message.end; ) at = received.read(message, at, message.end);
    return received.ticket;
  };
}

export const cases: MicroCase[] = [
  { name: 'write and read work, 64-byte frames', per: 'packet', operations: PACKETS, setup: workRecords },
  { name: 'write and read outputs, 18-byte patches', per: 'packet', operations: PACKETS, setup: outputRecords },
];
