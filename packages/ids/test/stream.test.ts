import { TcpFlag } from '@snf/packet';
import { fragmentFrame } from '@snf/packet/internal';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Automaton } from '../src/scan/automaton.ts';
import { bytesOf, chainOf, client, HANDSHAKE, rules, run, server, udp, udpBack } from './support.ts';

const NEEDLE = rules('content:"NEEDLE";');
const sids = (text, ...frames) => run(text, [...HANDSHAKE, ...frames]).sids;
const word = (maxLength) => fc.string({ unit: fc.constantFrom('a', 'b', 'A'), minLength: 1, maxLength });

describe('the stream scan', () => {
  it('finds what a naive search does, also beyond the table of transitions', () => {
    fc.assert(
      fc.property(fc.array(word(5), { minLength: 1 }), word(40), fc.nat(60), (words, text, entries) => {
        const automaton = new Automaton(
          words.map((one, id) => ({ id, bytes: bytesOf(one), nocase: false })),
          false,
          entries,
        );
        const hits = new Set();
        automaton.scan(bytesOf(text), 0, hits);
        expect(hits).toEqual(new Set(words.flatMap((one, id) => (text.includes(one) ? [id] : []))));
      }),
    );
  });

  it('alerts as a naive matcher does under any segmentation, order and repetition', () => {
    const traffic = fc.array(word(6), { minLength: 1, maxLength: 8 }).chain((parts) => {
      const twice = [...parts.keys(), ...parts.keys()];
      return fc.tuple(fc.constant(parts), fc.shuffledSubarray(twice, { minLength: twice.length }));
    });
    fc.assert(
      fc.property(traffic, word(4), word(3), ([parts, order], a, b) => {
        const text = parts.join('');
        const starts = parts.map((_, index) => parts.slice(0, index).join('').length);
        const found = sids(
          rules(
            `content:"${a}";`,
            `content:"${a}"; nocase;`,
            `content:"${a}"; content:"${b}"; distance:1; within:4;`,
            `pcre:"/${a}b+${b}/";`,
          ),
          ...order.map((index) => client(starts[index], parts[index])),
        );
        const segmentsEndingA = (fold) =>
          parts.filter((part, index) =>
            fold(text.slice(Math.max(0, starts[index] - a.length + 1), starts[index]) + part).includes(fold(a)),
          ).length;
        expect(found.filter((sid) => sid === 1)).toHaveLength(segmentsEndingA(String));
        expect(found.filter((sid) => sid === 2)).toHaveLength(segmentsEndingA((one) => one.toLowerCase()));
        expect(found.includes(3)).toBe(new RegExp(`${a}.{1,${5 - b.length}}${b}`).test(text));
        expect(found.includes(4)).toBe(new RegExp(`${a}b+${b}`).test(text));
      }),
    );
  });

  it('reports overlapping patterns', () => {
    expect(sids(rules('content:"wxyz";', 'content:"xy";', 'content:"yz";'), client(0, 'wxyz'))).toEqual([1, 2, 3]);
  });

  it('ignores Ethernet padding', () => {
    expect(sids(NEEDLE, Uint8Array.of(...client(0, ''), ...bytesOf('NEEDLE')))).toEqual([]);
  });

  it('keeps the first copy of a byte', () => {
    expect(sids(NEEDLE, client(0, 'NEE'), client(2, '\xff'), client(3, 'DLE'))).toEqual([1]);
    expect(sids(NEEDLE, client(2, 'ED'), client(0, 'NExxLE'))).toEqual([1]);
    expect(sids(NEEDLE, client(2, 'xx'), client(0, 'NEEDLE'))).toEqual([]);
  });

  it('inspects past a gap, never across it, and still sees what fills it late', () => {
    expect(sids(NEEDLE, client(0, 'NEE'), client(9, 'DLE'))).toEqual([]);
    expect(sids(NEEDLE, client(9, 'NEE'), client(12, 'DLE'))).toEqual([1]);
    expect(sids(NEEDLE, client(6, 'x'), server(0, '', 7), client(0, 'NEEDLE'))).toEqual([1]);
  });

  it('uses no byte for two alerts of a rule', () => {
    const text = rules('content:"GET"; content:"evil";');
    expect(sids(text, client(0, 'GET ev'), client(6, 'il'), client(8, 'GET good'))).toEqual([1]);
    expect(sids(text, client(0, 'GET evil'), client(8, 'GET evil'))).toEqual([1, 1]);
  });

  it('anchors a split message after a reply', () => {
    const frames = [client(0, 'USER a'), server(0, 'ok', 6), client(6, 'PA'), client(8, 'SS b')];
    expect(sids(rules('content:"PASS"; startswith;', 'content:"SS"; offset:1; depth:2;'), ...frames)).toEqual([1]);
  });

  it('keeps little state for literals, and bounded state behind a gap', () => {
    const filler = 'x'.repeat(1400);
    expect(run(NEEDLE, [...HANDSHAKE, client(0, filler)]).stateBytes).toBeLessThan(150);
    const early = Array.from({ length: 200 }, (_, index) => client(1 + index * 1401, filler));
    expect(run(NEEDLE, [...HANDSHAKE, ...early]).stateBytes).toBeLessThan(140_000);
  });

  it('resets the scan when the rules change, and only then', () => {
    expect(sids(NEEDLE, client(0, 'NEE'), chainOf(NEEDLE), client(3, 'DLE'))).toEqual([1]);
    const other = chainOf(rules('content:"HANDLE"; flow:established;'));
    expect(sids(NEEDLE, client(0, 'NEE'), other, client(3, 'DLE'))).toEqual([]);
    expect(sids(NEEDLE, client(0, 'NEE'), other, client(3, 'HANDLE'))).toEqual([1]);
  });

  it('follows a new connection on the ports of a closed one', () => {
    const again = [client(-900, '', { tcpFlags: TcpFlag.syn }), client(-899, 'NEE'), client(-896, 'DLE')];
    expect(sids(NEEDLE, client(0, '', { tcpFlags: TcpFlag.rst }), ...again)).toEqual([1]);
  });
});

describe('flows', () => {
  const text = rules('flow:established,to_server; content:"x";', 'flow:not_established; content:"x";');

  it('are established by a handshake, by midstream, or by a UDP reply', () => {
    expect(sids(text, client(0, 'x'), server(0, 'x'))).toEqual([1]);
    expect(run(text, [client(0, 'x')], { midstream: false }).sids).toEqual([2]);
    expect(run(text, [client(0, 'x')], { midstream: true }).sids).toEqual([1]);
    expect(run(text, [HANDSHAKE[1], client(0, 'x')], { midstream: true }).sids).toEqual([1]);
    expect(run(text, [udp('x'), udpBack(''), udp('x')]).sids).toEqual([2, 1]);
  });

  it('meet a header-only rule once each way', () => {
    expect(sids(rules(''), client(0, 'x'))).toEqual([1, 1]);
  });

  it('set flowbits before testing them', () => {
    const bits = rules(
      'flowbits:isset,a; content:"x";',
      'content:"s"; flowbits:set,a; noalert;',
      'content:"u"; flowbits:unset,a;',
    );
    expect(
      run(
        bits,
        ['x', 'xs', 'x', 'xu'].map((one) => udp(one)),
      ).sids,
    ).toEqual([1, 1, 3]);
  });

  it('end with a drop in the stream, and outlive the drop of a packet', () => {
    const verdicts = (line) => run(rules(line), [...HANDSHAKE, client(0, 'bad'), server(0, 'ok')]).verdicts.slice(3);
    expect(verdicts('drop tcp|content:"bad";')).toEqual(['drop', 'drop']);
    expect(verdicts('drop tcp-pkt|content:"bad";')).toEqual(['drop', 'forward']);
  });

  it('take pass before drop and alert', () => {
    const ordered = rules('content:"x";', 'drop ip|content:"x";', 'pass ip|content:"ok";');
    expect(run(ordered, [udp('x ok'), udp('x')])).toMatchObject({ sids: [2, 1], verdicts: ['forward', 'drop'] });
    expect(sids(ordered, client(0, 'ok'), client(2, 'x'))).toEqual([]);
  });

  it.each([{}, { src: '2001:db8::1', dst: '2001:db8::2' }])('reassemble fragments between %o', (ends) => {
    const [first, ...rest] = fragmentFrame(udp('......NEEDLE........', ends), 8);
    const { alerts } = run(rules('content:"NEEDLE"; dsize:20;'), [first, ...rest.reverse()]);
    expect(alerts).toMatchObject([{ dest_port: 80, proto: 'UDP' }]);
  });
});
