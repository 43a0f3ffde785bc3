import { buildFrame, TcpFlag } from '@snf/packet';
import { fragmentFrame } from '@snf/packet/internal';
import { describe, expect, test } from 'vitest';
import { PacketFlag, Refusal } from '../src/index.ts';
import { Driver, frameOf, icmpError, natStage, parse, redirectStage } from './support.ts';

const { first, reverse, returning } = PacketFlag;
const OUT = '10.0.0.1/40000 198.51.100.1/53';
const BACK = '198.51.100.1/53 10.0.0.1/40000';

test('protocol, VLANs and tenant each tell flows apart', () => {
  const driver = new Driver();
  const variants = [{}, { protocol: 'tcp' }, { vlanIds: [5] }, { vlanIds: [5, 6] }];
  for (const spec of variants) expect(driver.send(frameOf(OUT, spec)).flags).toBe(first);
  expect(driver.send(OUT, 0, { tenant: 9 }).flags).toBe(first);
  expect(variants.map((spec) => driver.send(frameOf(BACK, spec)).slot)).toEqual([0, 1, 2, 3]);
});

describe('fragments', () => {
  const fragmentsOf = (ends, ipId = 7) => fragmentFrame(frameOf(ends, { ipId, payload: 'x'.repeat(100) }), 64);

  test.each([OUT, 'fd00::1/40000 2001:db8::1/53'])('join the flow of their first, in either order: %s', (ends) => {
    const [head, tail] = fragmentsOf(ends);
    const inOrder = new Driver();
    inOrder.send(head);
    expect(inOrder.send(tail)).toMatchObject({ slot: 0, flags: 0, key: ends });

    const reordered = new Driver();
    expect(reordered.send(tail)).toEqual({ refusal: Refusal.needsLookahead });
    expect(reordered.admission.flowsSeen).toBe(0);
    reordered.admission.foresee(parse(head), 0, 0);
    expect(reordered.send(tail, 0, { lookedAhead: true })).toMatchObject({ flags: first, key: ends });
    expect(reordered.send(head)).toMatchObject({ slot: 0, flags: 0 });
  });

  test('one without a first is translated by address only', () => {
    const admitted = new Driver([natStage()]).send(fragmentsOf(OUT)[1], 0, { lookedAhead: true });
    expect(admitted).toMatchObject({ key: '10.0.0.1/0 198.51.100.1/0', translated: '203.0.113.1/0 198.51.100.1/0' });
  });

  test('a first is forgotten after 30 s, or after 65536 newer ones', () => {
    const [head, tail] = fragmentsOf(OUT);
    const driver = new Driver();
    driver.send(head);
    const slotAt = (timeUs) => driver.send(tail, timeUs, { lookedAhead: true }).slot;
    expect([slotAt(30e6), slotAt(30e6 + 1)]).toEqual([0, 1]);

    driver.send(head);
    const packet = parse(head);
    for (let tenant = 1; tenant < 65536; tenant++) driver.admission.announce(packet, tenant);
    expect(slotAt(0)).toBe(0);
    driver.admission.announce(packet, 65536);
    expect(slotAt(0)).toBe(1);
  });

  const OTHER = '10.0.0.1/1 198.51.100.1/2';
  test.each([
    ['a whole datagram and the next', true, 10, 20, OTHER],
    ['a whole datagram, whose copy it is, and a much later one', true, 10, 20e6, OUT],
    ['an old datagram that lost a fragment and the next', false, 10e6, 10e6 + 5, OTHER],
    ['a slow datagram and a much later one', false, 2e6, 20e6, OUT],
  ])('one with an id that is used again stands between %s', (_, isWhole, tailUs, nextUs, key) => {
    const pieces = fragmentsOf(OUT);
    const driver = new Driver();
    for (const piece of isWhole ? pieces : pieces.slice(0, 1)) driver.send(piece);
    expect(driver.send(pieces.at(-1), tailUs).refusal).toBe(Refusal.needsLookahead);
    driver.admission.foresee(parse(fragmentsOf(OTHER)[0]), 0, nextUs);
    expect(driver.send(pieces.at(-1), tailUs, { lookedAhead: true }).key).toBe(key);
  });

  test('of hosts that share an address and an id leave with ids of their own, also at two ingress points', () => {
    const idsAt = (share) => {
      const driver = new Driver([natStage({ lastPort: 5009 })], { share });
      const datagrams = [1, 2, 3].map((host) => fragmentsOf(`10.0.0.${host}/7 198.51.100.1/53`));
      for (const piece of datagrams[0].keys()) for (const pieces of datagrams) driver.send(pieces[piece]);
      return datagrams.flatMap((pieces) => [...new Set(pieces.map((piece) => parse(piece).ipId))]);
    };
    const ids = [0, 1].flatMap((index) => idsAt({ index, count: 2 }));
    expect([ids.length, new Set(ids).size]).toEqual([6, 6]);
    expect(idsAt(undefined)[0]).toBe(parse(fragmentsOf(OUT)[0]).ipId);
  });
});

describe('an ICMP error', () => {
  test('joins the flow that it quotes, and does not keep it alive', () => {
    const driver = new Driver([natStage()], { idleTimeoutUs: 100 });
    const { translated } = driver.send(frameOf(OUT, { protocol: 'tcp' }));
    const inbound = icmpError('192.0.2.9', '203.0.113.1', frameOf(translated, { protocol: 'tcp' }));
    expect(driver.send(inbound, 90)).toMatchObject({ slot: 0, flags: reverse | returning });
    const outbound = icmpError('10.0.0.1', '198.51.100.1', frameOf(BACK, { protocol: 'tcp' }));
    expect(driver.send(outbound, 95)).toMatchObject({ slot: 0, flags: 0 });
    expect(driver.advance(101)).toEqual([{ slot: 0, key: OUT, timeUs: 100 }]);
  });

  test('opens the flow of the reversed quote', () => {
    const admitted = new Driver([natStage()]).send(icmpError('10.0.0.1', '198.51.100.1', frameOf(BACK)));
    expect(admitted).toMatchObject({ flags: first, key: OUT, translated: '203.0.113.1/5000 198.51.100.1/53' });
  });

  test('takes no port when it is not addressed to the quoted sender, and makes way for the real flow', () => {
    const driver = new Driver([natStage({ lastPort: 5000 })]);
    const misdirected = icmpError('10.0.0.1', '192.0.2.9', frameOf(BACK));
    expect(driver.send(misdirected).translated).toBe('203.0.113.1/40000 198.51.100.1/53');
    expect(driver.send(OUT)).toMatchObject({ flags: first, translated: '203.0.113.1/5000 198.51.100.1/53' });
    expect(driver.advance(0)).toMatchObject([{ slot: 0 }]);
  });
});

describe('idle times', () => {
  const { syn, ack, fin, rst } = TcpFlag;
  const idleTimes = { tcpEstablishedUs: 1000, tcpTransitoryUs: 10, udpUs: 50, icmpUs: 5 };
  const out = (tcpFlags) => frameOf(OUT, { protocol: 'tcp', tcpFlags });
  const back = (tcpFlags) => frameOf(BACK, { protocol: 'tcp', tcpFlags });

  function lifetimeUs(frames, stages = [natStage({ idleTimes })], options = {}) {
    const driver = new Driver(stages, options);
    for (const frame of frames) driver.send(frame);
    return driver.advance(1e12)[0].timeUs;
  }

  test.each([
    ['unanswered SYNs', [out(syn), out(syn)], 10],
    ['a connection picked up midstream', [out(ack)], 1000],
    ['a close', [out(ack), out(fin | ack), back(fin | ack), out(ack)], 10],
    ['a reset', [out(ack), back(rst)], 10],
    ['unanswered SCTP', [frameOf(OUT, { protocol: 'sctp' })], 10],
    ['answered DCCP', [frameOf(OUT, { protocol: 'dccp' }), frameOf(BACK, { protocol: 'dccp' })], 1000],
    ['UDP-Lite', [frameOf(OUT, { protocol: 'udplite' })], 50],
    ['UDP', [OUT], 50],
    ['a ping', [buildFrame({ src: '10.0.0.1', dst: '198.51.100.1', protocol: 'icmp', icmpType: 8 })], 5],
    ['GRE', [frameOf(OUT, { protocol: 47 })], 300e6],
    ['an untranslated flow', ['10.0.0.1/1 10.0.0.2/2'], 300e6],
  ])('%s', (_, frames, expectedUs) => {
    expect(lifetimeUs(frames)).toBe(expectedUs);
  });

  test('the longest of the translating stages counts, up to idleTimeoutUs', () => {
    const stages = [
      redirectStage('198.51.100.1', '198.51.100.2', { udpUs: 70 }),
      redirectStage('192.0.2.1', '192.0.2.2', { udpUs: 900 }),
      natStage({ idleTimes }),
    ];
    expect(lifetimeUs([OUT], stages)).toBe(70);
    expect(lifetimeUs([OUT], stages, { idleTimeoutUs: 60 })).toBe(60);
  });

  test('nextExpiryUs is the first time at which a silent flow ends', () => {
    const driver = new Driver([], { idleTimeoutUs: 100 });
    driver.send(OUT, 7);
    expect(driver.admission.nextExpiryUs).toBe(108);
    expect(driver.advance(107)).toEqual([]);
    expect(driver.advance(108)).toHaveLength(1);
  });
});

test('only an ended flow can be recycled, and only once', () => {
  const driver = new Driver();
  const { slot } = driver.send(OUT);
  expect(() => driver.admission.recycle(slot)).toThrow('no ended flow');
  driver.endAll();
  driver.admission.recycle(slot);
  expect(() => driver.admission.recycle(slot)).toThrow('no ended flow');
});
