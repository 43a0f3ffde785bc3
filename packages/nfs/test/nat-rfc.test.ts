import { Refusal } from '@snf/flows';
import { TcpFlag } from '@snf/packet';
import { fragmentFrame } from '@snf/packet/internal';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { errorAbout, frame, icmp, ip, sourceOf } from './frames.ts';
import { HOST, link, natWith, PUBLIC, SECOND_US, SERVER } from './nat-support.ts';
import { parsed, pipeline } from './pipeline.ts';

const { syn, ack, fin, rst } = TcpFlag;
const tcp = (src, dst, tcpFlags) => frame(src, dst, { protocol: 'tcp', tcpFlags });
const handshake = [tcp(HOST, SERVER, syn), tcp(SERVER, PUBLIC, syn | ack), tcp(HOST, SERVER, ack)];
const segment = tcp(SERVER, PUBLIC, ack);

describe('nat idle times', () => {
  it.each([
    ['UDP', 300, [frame(HOST, SERVER)], frame(SERVER, PUBLIC)],
    [
      'an echo',
      60,
      [icmp(HOST, SERVER, { icmpType: 8, icmpId: 7 })],
      icmp(SERVER, PUBLIC, { icmpType: 0, icmpId: 5000 }),
    ],
    ['opening TCP', 240, handshake.slice(0, 1), segment],
    ['established TCP', 7440, handshake, segment],
    ['half-closed TCP', 7440, [...handshake, tcp(HOST, SERVER, fin | ack)], segment],
    ['closed TCP', 240, [...handshake, tcp(HOST, SERVER, fin | ack), tcp(SERVER, PUBLIC, fin | ack)], segment],
    ['reset TCP', 240, [...handshake, tcp(SERVER, PUBLIC, rst)], segment],
    ['a simultaneous open', 7440, [tcp(HOST, SERVER, syn), tcp(SERVER, PUBLIC, syn), ...handshake.slice(1)], segment],
  ])('keep %s for %i s and no longer', (_name, seconds, opening, reply) => {
    const [inTime, late] = [natWith(), natWith()];
    for (const send of [inTime, late]) expect(send.all(opening)).not.toContain('drop');
    expect(parsed(inTime(reply, seconds * SECOND_US)).dstIp).toBe(ip(HOST));
    expect(late(reply, seconds * SECOND_US + 1)).toBe('drop');
  });

  it('restart at an outbound packet', () => {
    const send = natWith();
    for (const seconds of [0, 299]) send(frame(HOST, SERVER), seconds * SECOND_US);
    expect(send(frame(SERVER, PUBLIC), 598 * SECOND_US)).toEqual(frame(SERVER, HOST));
  });

  it('are neither ended nor restarted by an ICMP error', () => {
    for (const [seconds, result] of [
      [300, frame(SERVER, HOST)],
      [301, 'drop'],
    ]) {
      const send = natWith();
      send(errorAbout(send(frame(HOST, SERVER)), SERVER, PUBLIC), 200 * SECOND_US);
      expect(send(frame(SERVER, PUBLIC), seconds * SECOND_US)).toEqual(result);
    }
  });

  it('may be shorter than the RFCs allow, with a warning', () => {
    expect(natWith().warnings).toEqual([]);
    const send = natWith({ udpTimeout: SECOND_US });
    expect(send.warnings).toEqual([expect.stringContaining('udpTimeout is below the 120s')]);
    send(frame(HOST, SERVER));
    expect(send(frame(SERVER, PUBLIC), 2 * SECOND_US)).toBe('drop');
  });
});

describe('nat and ICMP', () => {
  it.each([
    ['echo', 8, 0],
    ['timestamp', 13, 14],
    ['extended echo', 42, 43],
  ])('tells apart two hosts whose %s requests share an identifier', (_name, request, reply) => {
    for (const icmpId of [0, 77]) {
      const send = natWith();
      ['10.0.0.1', '10.0.0.2'].forEach((host, at) => {
        const [inner, outer] = [{ icmpId }, { icmpId: 5000 + at }];
        const asked = send(icmp(host, SERVER, { icmpType: request, ...inner }));
        expect(asked).toEqual(icmp(PUBLIC, SERVER, { icmpType: request, ...outer }));
        const answered = send(icmp(SERVER, PUBLIC, { icmpType: reply, ...outer }));
        expect(answered).toEqual(icmp(SERVER, host, { icmpType: reply, ...inner }));
      });
    }
  });

  it("returns a router's error about an echo, as traceroute needs", () => {
    const [send, echo] = [natWith(), icmp(HOST, SERVER, { icmpType: 8, icmpId: 77 })];
    expect(send(errorAbout(send(echo), '192.0.2.254', PUBLIC))).toEqual(errorAbout(echo, '192.0.2.254', HOST));
  });

  it('turns an error about a hairpinned packet around', () => {
    const [send, neighbour] = [natWith(), '10.0.0.2:7'];
    send(frame(HOST, SERVER));
    const sent = frame(neighbour, PUBLIC);
    expect(send(errorAbout(send(sent), HOST, PUBLIC))).toEqual(errorAbout(sent, PUBLIC, neighbour));
  });
});

describe('nat and fragments', () => {
  const pieces = (src, dst) => fragmentFrame(frame(src, dst, { payload: 'fragment'.repeat(30) }), 64);

  it('translates them in any order, both ways', () => {
    const places = pieces(HOST, SERVER).map((_, at) => at);
    fc.assert(
      fc.property(fc.shuffledSubarray(places, { minLength: places.length }), (order) => {
        const shuffled = (src, dst) => order.map((at) => pieces(src, dst)[at]);
        const send = natWith();
        expect(send.all(shuffled(HOST, SERVER))).toEqual(shuffled(PUBLIC, SERVER));
        expect(send.all(shuffled(SERVER, PUBLIC))).toEqual(shuffled(SERVER, HOST));
      }),
    );
  });

  it('hides the sender of one whose first is missing, and drops such a one from outside', () => {
    expect(natWith()(pieces(HOST, SERVER)[1])).toEqual(pieces(PUBLIC, SERVER)[1]);
    expect(natWith()(pieces(SERVER, PUBLIC)[1])).toBe('drop');
  });
});

describe("nat's pool", () => {
  it('pairs a host with one address for every protocol, and refuses it rather than give it another', () => {
    const send = natWith({ public: ['203.0.113.1', '203.0.113.2'], ports: 5000 });
    const firsts = [frame(HOST, SERVER), tcp(HOST, SERVER, syn), icmp(HOST, SERVER, { icmpType: 8, icmpId: 1 })];
    expect(send.all(firsts).map(sourceOf)).toEqual([PUBLIC, PUBLIC, PUBLIC]);
    expect(send(frame('10.0.0.1:40001', SERVER))).toBe(Refusal.poolEmpty);
    expect(sourceOf(send(frame('10.0.0.2:1', SERVER)))).toBe('203.0.113.2:5000');
  });

  it("keeps a host's own port when it is in the range and free", () => {
    expect(sourceOf(natWith()(frame('10.0.0.1:5007', SERVER)))).toBe('203.0.113.1:5007');
  });

  it('refuses without trying any port when it is empty', () => {
    const { nf, ...rest } = link({ public: ['203.0.113.0/30'], ports: '5000-5049' });
    let tries = 0;
    const translate = (...args) => {
      tries++;
      return nf.translate(...args);
    };
    const send = pipeline({ ...rest, nf: { ...nf, translate } });
    const mapped = Array.from({ length: 200 }, (_, host) => sourceOf(send(frame(`10.0.0.${host}:1`, SERVER))));
    expect([new Set(mapped).size, tries]).toEqual([200, 200]);
    expect(send(frame('10.0.1.1:1', SERVER))).toBe(Refusal.poolEmpty);
    expect(tries).toBe(200);
  });
});
