import { buildFrame, TcpFlag } from '@snf/packet';
import { fragmentFrame } from '@snf/packet/internal';
import { testNf } from '@snf/runtime/testing';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { flush, orderedBytes, read } from '../src/index.ts';

const { syn, ack, fin, rst } = TcpFlag;
const OUT = { src: '10.0.0.1', srcPort: 40_000, dst: '192.0.2.1', dstPort: 80 };
const BACK = { src: '192.0.2.1', srcPort: 80, dst: '10.0.0.1', dstPort: 40_000 };
const clientSeq = (at) => (2 ** 32 - 5 + at) % 2 ** 32;
const frame = (text, more) => buildFrame({ protocol: 'tcp', payload: Buffer.from(text), ...more });
const client = (at, text, more) => frame(text, { ...OUT, tcpSeq: clientSeq(at), tcpAck: 100, ...more });
const server = (at, text, acked, more) => frame(text, { ...BACK, tcpSeq: 100 + at, tcpAck: clientSeq(acked), ...more });
const wrong = (bytes) => bytes.with(50, bytes[50] ^ 0x55);
const SYN = client(-1, '', { tcpFlags: syn });
const HANDSHAKE = [SYN, server(-1, '', 0, { tcpFlags: syn | ack }), client(0, '')];

/** Its state is all that it was given, so that anything wrong that it keeps shows. */
const recorder = {
  name: 'recorder',
  start: () => ({ client: '', server: '' }),
  push(state, sender, bytes) {
    state[sender] += Buffer.from(bytes).toString();
    return [{ ...state }];
  },
  gap(state, sender, lostBytes) {
    state[sender] += `<${lostBytes}>`;
    return [];
  },
  end(state, sender) {
    state[sender] += '$';
    return [{ ended: state[sender] }];
  },
  isDone: () => false,
};

function messagesOf(parser, frames) {
  const run = testNf({
    name: 'reads',
    processPacket(packet, ctx) {
      for (const message of read(parser, packet, ctx)) ctx.emit(message);
    },
    endFlow(ctx) {
      for (const message of flush(parser, ctx)) ctx.emit(message);
    },
  });
  return [...frames.flatMap((one) => run.send(one).events), ...run.end()].map((event) => event.data ?? event);
}

const lastText = (frames) => messagesOf(recorder, frames).findLast((message) => 'client' in message);
const endsOf = (frames) => messagesOf(recorder, frames).flatMap(({ ended }) => ended ?? []);

describe('read', () => {
  it('gives the right copies of any mix of copies, in any order', () => {
    const text = '0123456789';
    const copy = fc.record({ at: fc.nat(9), length: fc.integer({ min: 1, max: 4 }), isRight: fc.boolean() });
    const everyByte = fc.shuffledSubarray([...Array(10).keys()], { minLength: 10 });
    fc.assert(
      fc.property(fc.array(copy), everyByte, fc.constantFrom([], [SYN], HANDSHAKE), (copies, order, opening) => {
        const frames = [...copies, ...order.map((at) => ({ at, length: 1, isRight: true }))].map(
          ({ at, length, isRight }) => {
            const part = text.slice(at, at + length);
            return isRight ? client(at, part) : wrong(client(at, 'x'.repeat(part.length)));
          },
        );
        expect(endsOf([...opening, ...frames])).toEqual([`${text}$`]);
      }),
      { seed: 1, numRuns: 60 },
    );
  });

  it('keeps the first of equal copies', () => {
    expect(lastText([...HANDSHAKE, client(2, 'cd'), client(0, 'abXXef')]).client).toBe('abcdef');
  });

  it('keeps its place in one direction when the other goes back', () => {
    const frames = [client(0, 'a'), server(0, '1', 1), wrong(client(1, 'XX')), server(1, '23', 1), client(1, 'bc')];
    expect(lastText([...HANDSHAKE, ...frames])).toEqual({ client: 'abc', server: '123' });
  });

  it('tells of a gap once it is acknowledged, or at the end', () => {
    const frames = [...HANDSHAKE, client(0, 'a'), client(4, 'e')];
    expect(endsOf(frames)).toEqual(['a<3>e$']);
    expect(endsOf([...frames, server(0, '', 5), client(5, 'f')])).toEqual(['a<3>ef$']);
  });

  it.each([fin | ack, rst])('tells of an end by flags %i once, and goes on if bytes follow it', (tcpFlags) => {
    const frames = [...HANDSHAKE, client(0, 'a'), client(1, '', { tcpFlags })];
    expect(endsOf(frames)).toEqual(['a$']);
    expect(lastText([...frames, client(1, 'b')]).client).toBe('ab');
  });

  it('starts afresh for a new connection on the same ports', () => {
    const again = [client(1, '', { tcpFlags: rst }), client(899, '', { tcpFlags: syn }), client(900, 'b')];
    expect(endsOf([...HANDSHAKE, client(0, 'a'), ...again])).toEqual(['a$', 'b$']);
  });

  it('joins fragments, and reads datagrams', () => {
    const text = 'x'.repeat(40);
    expect(endsOf([...HANDSHAKE, ...fragmentFrame(client(0, text), 24)])).toEqual([`${text}$`]);
    const datagrams = [frame('hi', { ...OUT, protocol: 'udp' }), frame('ho', { ...BACK, protocol: 'udp' })];
    expect(messagesOf(orderedBytes, datagrams)).toMatchObject([{ sender: 'client' }, { sender: 'server' }]);
  });

  it('gives plain bytes whose offset goes back for a better copy', () => {
    const frames = [...HANDSHAKE, client(0, 'ab'), wrong(client(2, 'XX')), client(2, 'cd'), client(6, 'g')];
    expect(messagesOf(orderedBytes, frames).map(({ kind, offset }) => `${kind} ${offset}`)).toEqual([
      ...['bytes 0', 'bytes 2', 'bytes 2'],
      ...['gap 4', 'bytes 6', 'end 7'],
    ]);
  });
});
