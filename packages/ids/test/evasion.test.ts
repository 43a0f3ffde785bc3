import { TcpFlag } from '@snf/packet';
import { fragmentFrame } from '@snf/packet/internal';
import { testNf } from '@snf/runtime/testing';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import ids from '../src/index.ts';
import { client, HANDSHAKE, rules, run, server, udp } from './support.ts';

const [SYN, SYN_ACK, ACK] = HANDSHAKE;
const { syn, ack, rst, fin } = TcpFlag;
const NEEDLE = 'flow:established,to_server; content:"NEEDLE";';
const DROP = rules(`drop tcp|${NEEDLE}`);
const ALERT = rules(NEEDLE, 'flow:established,to_server; content:"NEE"; content:"DLE"; distance:0; within:3;');
const [NEE, DLE] = [client(0, 'NEE'), client(3, 'DLE')];
const FAR = 777_777_777;
const [IP_CHECKSUM_AT, TCP_OFFSET_AT, WINDOW_AT, TCP_CHECKSUM_AT] = [24, 46, 48, 50];

const wrongAt = (at) => (frame) => frame.with(at, frame[at] ^ 0x55);
const wrong = wrongAt(TCP_CHECKSUM_AT);
const wrongIp = wrongAt(IP_CHECKSUM_AT);

/** Sets a 16-bit word of a TCP segment, and keeps its checksum right. */
function withWord(frame, at, value) {
  const view = new DataView(frame.slice().buffer);
  const checksum = (view.getUint16(TCP_CHECKSUM_AT) + view.getUint16(at) + 0xffff - value) % 0xffff;
  view.setUint16(at, value);
  view.setUint16(TCP_CHECKSUM_AT, checksum);
  return new Uint8Array(view.buffer);
}

/** Makes a segment's four bytes of payload its options. */
const withOptions = (frame) => withWord(frame, TCP_OFFSET_AT, 0x6000 | frame[TCP_OFFSET_AT + 1]);

/** The last frame, and no earlier one, is dropped, and each rule alerts once. */
function expectCaught(frames) {
  const { verdicts, sids } = run(DROP, frames);
  expect(verdicts).toEqual(frames.map((_, at) => (at === frames.length - 1 ? 'drop' : 'forward')));
  expect(sids).toEqual([1]);
  expect(run(ALERT, frames).sids).toEqual([1, 2]);
}

describe('a connection without a whole handshake', () => {
  it.each([
    ['none', [NEE, DLE]],
    ['the server first', [server(-2, 'hi'), NEE, DLE]],
    ['one way', [SYN, ACK, NEE, DLE]],
    ['only the answer', [SYN_ACK, NEE, DLE]],
    ['the answer first', [SYN_ACK, SYN, ACK, NEE, DLE]],
    ['backwards', [ACK, SYN_ACK, SYN, NEE, DLE]],
    ['after the data', [NEE, SYN, SYN_ACK, DLE]],
    ['in the middle of reordered data', [DLE, SYN, SYN_ACK, NEE]],
    ['none, and the data reordered', [DLE, NEE]],
    ['none, and the middle first', [client(2, 'ED'), client(0, 'NE'), client(4, 'LE')]],
    ['none, and a false start ahead', [client(FAR, 'x'), NEE, DLE]],
    ['none, and a false start behind', [client(-1000, 'x'), NEE, DLE]],
    ['data in the SYN', [client(-1, 'NEEDLE', { tcpFlags: syn })]],
  ])('is inspected: %s', (_, frames) => expectCaught(frames));

  it('alerts once for bytes that are scanned again', () => {
    expect(run(ALERT, [client(3, 'NEEDLE'), client(0, 'abc'), client(3, 'NEEDLE')]).sids).toEqual([1, 2]);
  });

  it('is inspected after its flow has expired', () => {
    const nf = testNf(ids, { rules: DROP });
    for (const frame of HANDSHAKE) nf.send(frame);
    nf.advance('100h');
    expect([NEE, DLE].map((frame) => nf.send(frame).verdict)).toEqual(['forward', 'drop']);
  });

  it.each([
    [40_000, 80],
    [2000, 8080],
    [50_000, 7777],
    [20, 40_000],
    [53, 80],
    [40_000, 50_051],
  ])('from port %i has its server on port %i, whichever is seen first', (from, to) => {
    const text = `alert tcp any any -> any ${to} (${NEEDLE} sid:1;)`;
    const request = client(0, 'NEEDLE', { srcPort: from, dstPort: to });
    expect(run(text, [request]).sids).toEqual([1]);
    expect(run(text, [server(0, 'NEEDLE', 0, { srcPort: to, dstPort: from }), request]).sids).toEqual([1]);
  });

  it('takes the roles from a late SYN', () => {
    const frames = [server(0, ''), server(-1, '', 0, { tcpFlags: syn }), server(0, 'NEEDLE')];
    expect(run(ALERT, frames).sids).toEqual([1, 2]);
  });
});

describe.each([
  ['a handshake', HANDSHAKE],
  ['half a handshake', [SYN]],
  ['no handshake', []],
  ['no handshake, both ways', [server(-2, 'hi')]],
])('after %s', (_, opening) => {
  it.each([FAR, -FAR, 2 ** 31, 100_000].map((at) => [at]))('packets %i bytes off change nothing', (at) => {
    const strays = [
      [client(at, '', { tcpFlags: rst }), client(at + 9, '', { tcpFlags: syn })],
      [server(Math.abs(at), '', 3, { tcpFlags: rst }), client(at, '', { tcpFlags: syn })],
      [client(at, '', { tcpFlags: fin | ack }), client(at + 9, '', { tcpFlags: syn })],
      [server(Math.abs(at), '', at, { tcpFlags: syn | ack })],
      [client(at, 'junk')],
      [server(0, '', at)],
    ];
    for (const stray of strays) {
      expectCaught([...opening, NEE, ...stray, DLE]);
      expectCaught([...opening, DLE, ...stray, NEE]);
    }
  });

  it.each([
    ['first', [wrong(client(0, 'aaaaaa')), client(0, 'NEEDLE')]],
    ['in the IP header', [wrongIp(client(0, 'aaaaaa')), client(0, 'NEEDLE')]],
    ['in the middle', [client(0, 'NE'), wrong(client(2, 'xx')), client(4, 'LE'), client(2, 'ED')]],
    ['out of order', [client(0, 'N'), wrong(client(3, 'xxx')), DLE, client(1, 'EE')]],
    ['second', [NEE, wrong(client(0, 'xxx')), DLE]],
    ['on a RST', [NEE, wrong(client(3, '', { tcpFlags: rst })), client(FAR, '', { tcpFlags: syn }), DLE]],
    ['on the only copy', [wrong(NEE), DLE]],
  ])('a wrong checksum hides nothing: %s', (_, frames) => expectCaught([...opening, ...frames]));

  it('a side whose checksums are all wrong is inspected', () => {
    expectCaught([...opening, NEE, client(2, '\xff'), DLE].map(wrong));
    expectCaught([...opening, DLE, NEE].map(wrongIp));
  });

  it('a right copy repeats no alert', () => {
    expect(run(ALERT, [...opening, wrong(client(0, 'NEEDLEa')), client(0, 'NEEDLEb')]).sids).toEqual([1, 2]);
    expect(run(ALERT, [...opening, wrong(client(0, 'NEEDLE')), NEE, DLE]).sids).toEqual([1, 2]);
  });

  it('a wrong copy neither passes the flow nor leaves its flowbits', () => {
    const frames = [...opening, wrong(client(0, 'benign')), client(0, 'NEEDLE')];
    expect(run(rules(NEEDLE, 'pass tcp|content:"benign";'), frames).sids).toEqual([1]);
    const bits = rules(`${NEEDLE} flowbits:isnotset,ok;`, 'content:"benign"; flowbits:set,ok; noalert;');
    expect(run(bits, frames).sids).toEqual([1]);
  });
});

describe('windows', () => {
  it('let a copy yield that the receiver will not take', () => {
    expectCaught([...HANDSHAKE, client(0, 'xxx', { tcpFlags: 0 }), NEE, DLE]);
    expectCaught([...HANDSHAKE, client(0, 'xxx', { tcpAck: FAR }), NEE, DLE]);
    const small = [SYN, withWord(SYN_ACK, WINDOW_AT, 3), ACK];
    expectCaught([...small, NEE, client(3, 'xxx'), server(0, '', 3), DLE]);
  });

  it('are scaled as the handshake said, or generously without it', () => {
    const scaled = [
      withOptions(client(-1, '\x01\x03\x03\x07', { tcpFlags: syn })),
      withOptions(server(-1, '\x01\x03\x03\x07', 0, { tcpFlags: syn | ack })),
    ];
    const far = [client(0, 'x'), server(0, '', 1), client(1e6, 'NEE'), client(1e6 + 3, 'DLE')];
    expect(run(ALERT, [...scaled, ...far]).sids).toEqual([1, 2]);
    expect(run(ALERT, far).sids).toEqual([1, 2]);
    expect(run(ALERT, [...HANDSHAKE, ...far]).sids).toEqual([]);
  });

  it('are found again when the capture has lost more than one', () => {
    const later = [client(FAR, 'x'), server(0, '', FAR + 1), client(FAR + 1, 'NEE'), client(FAR + 4, 'DLE')];
    expectCaught([...HANDSHAKE, ...later]);
  });

  it('give a stray segment no say over its flow', () => {
    const text = rules(`${NEEDLE} flowbits:isnotset,ok;`, 'pass tcp|content:"benign"; flowbits:set,ok;');
    expect(run(text, [...HANDSHAKE, client(FAR, 'benign'), NEE, DLE]).sids).toEqual([1]);
  });

  it('follow a SYN that is answered, though no close was seen', () => {
    const again = [client(FAR - 1, '', { tcpFlags: syn }), server(5000, '', FAR, { tcpFlags: syn | ack })];
    const data = [client(FAR, 'NEE', { tcpAck: 5101 }), client(FAR + 3, 'DLE', { tcpAck: 5101 })];
    expectCaught([...HANDSHAKE, client(0, 'old'), ...again, ...data]);
  });

  it('outlast a second SYN and a wrong first one', () => {
    const other = client(FAR, '', { tcpFlags: syn });
    expectCaught([SYN, other, SYN_ACK, NEE, DLE]);
    expectCaught([other, SYN, SYN_ACK, NEE, DLE]);
    expectCaught([wrong(other), SYN, NEE, DLE]);
  });
});

describe('what is held', () => {
  const flood = (from, spoil = (frame) => frame) =>
    Array.from({ length: 100 }, (_, index) => spoil(client(from + 1400 * index, 'x'.repeat(1400))));

  it('cannot be flooded to split a match', () => {
    expectCaught([SYN, NEE, ...flood(6), DLE]);
    expectCaught([...HANDSHAKE, NEE, ...flood(3, wrong), DLE]);
  });

  it('gives the right copies of any mix of copies', () => {
    const text = 'abNEEDLEcd';
    const copy = fc.record({ at: fc.nat(9), length: fc.integer({ min: 1, max: 4 }), isRight: fc.boolean() });
    const everyByte = fc.shuffledSubarray([...Array(10).keys()], { minLength: 10 });
    fc.assert(
      fc.property(fc.array(copy), everyByte, fc.constantFrom([], [SYN], HANDSHAKE), (copies, order, opening) => {
        const frames = [...copies, ...order.map((at) => ({ at, length: 1, isRight: true }))].map(
          ({ at, length, isRight }) =>
            isRight ? client(at, text.slice(at, at + length)) : wrong(client(at, 'x'.repeat(length))),
        );
        expect(run(DROP, [...opening, ...frames])).toMatchObject({ sids: [1] });
        expect(run(ALERT, [...opening, ...frames]).sids).toEqual([1, 2]);
      }),
      { seed: 1, numRuns: 60 },
    );
  });

  it('yields byte by byte after a long run of wrong copies', () => {
    const right = [...`${'a'.repeat(100)}NEEDLE`].map((char, at) => client(at, char));
    expectCaught([...HANDSHAKE, ...right.map((_, at) => wrong(client(at, 'x'))), ...right]);
  });

  it('is put in order from 1,000 segments, and then let go', () => {
    const text = `${'x'.repeat(49_997)}NEEDLE${'x'.repeat(49_997)}`;
    const frames = Array.from({ length: 1000 }, (_, at) => client(100 * at, text.slice(100 * at, 100 * at + 100)));
    const opening = [client(-1, 'x'), server(0, '')];
    const { sids, stateBytes } = run(rules(NEEDLE), [...opening, ...frames.reverse(), server(0, '', 100_000)]);
    expect(sids).toEqual([1]);
    expect(stateBytes).toBeLessThan(200);
  });
});

describe('fragments', () => {
  const text = rules('content:"NEEDLE";');
  const [first, second, third] = fragmentFrame(udp('.....NEEDLE.....', { ipId: 7 }), 8);
  const junk = fragmentFrame(udp('xxxxxxxxxxxxxxxx', { ipId: 7 }), 8);

  it('with a wrong checksum yield, also after they completed a datagram', () => {
    expect(run(text, [first, wrongIp(junk[1]), second, third]).sids).toEqual([1]);
    expect(run(text, [first, wrongIp(junk[1]), third, second]).sids).toEqual([1]);
    expect(run(text, [...junk.map(wrongIp), first, second, third]).sids).toEqual([1]);
    expect(run(text, [first, wrongIp(second), third, second]).sids).toEqual([1]);
    expect(run(text, [first, second, third].map(wrongIp)).sids).toEqual([1]);
  });

  it('of a segment with a wrong checksum yield', () => {
    const copies = [wrong(client(0, 'xxxxxxxxxxxx')), client(0, '...NEEDLE...', { ipId: 9 })];
    expectCaught([...HANDSHAKE, ...copies.flatMap((frame) => fragmentFrame(frame, 24))]);
  });

  it.each([
    ['has given up the old ones', [junk[0], junk[1]], [first, second, third]],
    ['still has them', [first, second], [first, third]],
  ])('are joined for a receiver that after 40 s %s', (_, early, late) => {
    const nf = testNf(ids, { rules: text });
    for (const frame of early) nf.send(frame);
    nf.advance('40s');
    expect(late.flatMap((frame) => nf.send(frame).events)).toHaveLength(1);
  });

  it('outlast 1,000 unfinished datagrams', () => {
    const others = Array.from({ length: 1000 }, (_, at) => fragmentFrame(udp('x'.repeat(9), { ipId: 8 + at }), 8)[0]);
    expect(run(text, [first, second, ...others, third]).sids).toEqual([1]);
  });

  it('are joined from the most that a datagram can have', () => {
    const [head, ...rest] = fragmentFrame(udp(`${'x'.repeat(20_000)}NEEDLE`), 8);
    expect(run(text, [head, ...rest.reverse()]).sids).toEqual([1]);
  });

  it('with a broken TCP header meet the rules, and stay out of the stream', () => {
    const broken = fragmentFrame(withWord(client(3, 'xxxxxxxx'), TCP_OFFSET_AT, 0x4010), 24);
    expectCaught([...HANDSHAKE, NEE, ...broken, DLE]);
    expect(run(rules('content:"xxxx";'), broken).sids).toEqual([1]);
  });
});

it.each([4, 15])('inspects a segment whose data offset is %i by itself, outside the stream', (offset) => {
  const broken = withWord(client(3, 'xxxxxxxx'), TCP_OFFSET_AT, (offset << 12) | ack);
  expectCaught([...HANDSHAKE, NEE, broken, DLE]);
  expect(run(rules('drop ip|ttl:>0;'), [broken]).verdicts).toEqual(['drop']);
});
