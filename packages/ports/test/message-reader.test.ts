import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MessageReader } from '../src/platform/message-reader.ts';
import { frameAtOf, frameBytesOf, MessageKind, RecordAt } from '../src/platform/wire.ts';

const SETTINGS = { seed: 19, numRuns: 100 };

const record = fc.tuple(fc.nat(600), fc.oneof(fc.nat(100), fc.nat(40_000)), fc.nat(255)).map(([route, frame, fill]) => {
  const bytes = Buffer.alloc(RecordAt.route + route + frame, fill);
  bytes.writeUInt32LE(frame, RecordAt.frameBytes);
  bytes.writeUInt16LE(route, RecordAt.routeBytes);
  return bytes;
});

const message = fc.array(record, { maxLength: 3 }).map((records) => {
  const bytes = Buffer.concat([Buffer.alloc(8), ...records]);
  bytes.writeUInt16LE(records.length === 0 ? MessageKind.taken : MessageKind.packets, 0);
  bytes.writeUInt16LE(records.length, 2);
  bytes.writeUInt32LE(bytes.length - 8, 4);
  return bytes;
});

const pieceSizes = fc.array(fc.oneof(fc.nat(20), fc.nat(300_000)));

function read(stream: Buffer, sizes: number[]) {
  const bodies: Buffer[] = [];
  const reader = new MessageReader((_kind, count, view, firstAt, endAt) => {
    let at = firstAt;
    for (let i = 0; i < count; i++) at = frameAtOf(view, at) + frameBytesOf(view, at);
    expect(at).toBe(endAt);
    return bodies.push(Buffer.from(view.buffer.slice(firstAt, endAt))) > 0;
  });
  let isSound = true;
  for (let at = 0, piece = 0; at < stream.length; piece++) {
    const bytes = stream.copy(reader.space(), 0, at, Math.min(stream.length, at + (sizes[piece] ?? Infinity)));
    isSound = reader.advance(bytes);
    at += bytes;
  }
  return { isSound, bodies };
}

function areEqual(bodies: Buffer[], messages: Buffer[]) {
  return bodies.length === messages.length && bodies.every((body, i) => body.equals(messages[i].subarray(8)));
}

test('messages come out whole, however the stream is cut', () => {
  const property = fc.property(fc.array(message, { maxLength: 30, size: 'max' }), pieceSizes, (messages, sizes) => {
    const { isSound, bodies } = read(Buffer.concat(messages), sizes);
    return isSound && areEqual(bodies, messages);
  });
  fc.assert(property, SETTINGS);
});

test('damage spares the messages before it, and never gives records that leave their message', () => {
  const edits = fc.array(fc.tuple(fc.nat(17), fc.nat(255)), { minLength: 1 });
  let refused = 0;
  const property = fc.property(fc.array(message), message, edits, pieceSizes, (before, sound, changes, sizes) => {
    const damaged = Buffer.concat([sound, sound, sound]);
    for (const [at, value] of changes) damaged[at] = value;
    const { isSound, bodies } = read(Buffer.concat([...before, damaged]), sizes);
    if (!isSound) refused++;
    return areEqual(bodies.slice(0, before.length), before);
  });
  fc.assert(property, SETTINGS);
  expect(refused).toBeGreaterThan(SETTINGS.numRuns / 2);
});
