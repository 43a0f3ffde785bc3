import { TcpFlag } from '@snf/runtime';
import { tcp, testNf, udp } from '@snf/runtime/testing';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { clientHello, cut, cuts, record } from '../packages/protocols/test/wire.ts';
import sniFilter from './sni-filter.ts';

const [CLIENT, SERVER] = ['10.0.0.1:40000', '192.0.2.1:8443'];

function connect() {
  const run = testNf(sniFilter, { names: 'Ads.Example' });
  run.send(tcp(CLIENT, SERVER, { tcpFlags: TcpFlag.syn, tcpSeq: 99 }));
  run.send(tcp(SERVER, CLIENT, { tcpFlags: TcpFlag.syn | TcpFlag.ack, tcpSeq: 499, tcpAck: 100 }));
  return run;
}

function segmentsOf(name, sizes) {
  const hello = record(22, clientHello(name));
  return cut(hello, sizes).map((payload) => {
    const tcpSeq = 100 + payload.byteOffset - hello.byteOffset;
    return tcp(CLIENT, SERVER, { tcpFlags: TcpFlag.ack, tcpSeq, tcpAck: 500, payload });
  });
}

test('rejects the segment that completes a listed hello, and its copies, in any order of any cuts', () => {
  const shuffled = cuts
    .map((sizes) =>
      segmentsOf(
        'x.aDs.example.',
        sizes.map((size) => size + 3),
      ),
    )
    .chain((all) => fc.shuffledSubarray(all, { minLength: all.length }));
  fc.assert(
    fc.property(shuffled, (segments) => {
      const run = connect();
      const results = [...segments, segments.at(-1)].map((segment) => run.send(segment));
      const passed = Array(segments.length - 1).fill('forward');
      expect(results.map(({ verdict }) => verdict)).toEqual([...passed, 'reject', 'reject']);
      expect(results.flatMap(({ events }) => events)).toMatchObject([{ data: { blocked: 'x.aDs.example.' } }]);
    }),
    { numRuns: 40 },
  );
});

test('passes other names, and what is not TLS', () => {
  const other = [tcp(CLIENT, SERVER, { tcpSeq: 100, payload: 'ads.example' }), udp(CLIENT, SERVER, { payload: 'x' })];
  for (const frames of [segmentsOf('bads.example', [50]), segmentsOf('ads.example.org', [50]), other]) {
    const run = connect();
    expect(new Set(frames.map((frame) => run.send(frame).verdict))).toEqual(new Set(['forward']));
  }
});
