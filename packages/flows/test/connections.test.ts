import { TcpFlag } from '@snf/packet';
import { describe, expect, test } from 'vitest';
import { PacketFlag, Refusal } from '../src/index.ts';
import { Driver, frameOf, icmpError, natStage, redirectStage } from './support.ts';

const { syn, ack, fin, rst } = TcpFlag;
const OUT = '10.0.0.1/40000 192.0.2.1/80';
const BACK = '192.0.2.1/80 10.0.0.1/40000';
const segment = (ends, tcpFlags, tcpSeq = 0, tcpAck = 0, more = {}) =>
  frameOf(ends, { protocol: 'tcp', tcpFlags, tcpSeq, tcpAck, ...more });
// The client's numbers wrap around.
const [CLIENT, SERVER] = [0xffff_ffff, 500_000_000];
const HANDSHAKE = [segment(OUT, syn, CLIENT), segment(BACK, syn | ack, SERVER, 0), segment(OUT, ack, 0, SERVER + 1)];
const FINS = [segment(OUT, fin | ack, 0, SERVER + 1), segment(BACK, fin | ack, SERVER + 1, 1)];
const RESET = segment(OUT, rst, 0);
const corrupt = (frame) => frame.with(50, frame[50] ^ 1);

function after(frames, stages = [], options = {}) {
  const driver = new Driver(stages, options);
  for (const frame of frames) driver.send(frame);
  return driver;
}
const lifeSeconds = (...setting) =>
  after(...setting)
    .advance(1e12)
    .at(-1).timeUs / 1e6;
const opensFlow = ({ flags }) => (flags & PacketFlag.first) !== 0;

describe('a TCP flow', () => {
  test.each([
    ['a SYN', HANDSHAKE.slice(0, 1), 120],
    ['half a handshake', HANDSHAKE.slice(0, 2), 120],
    ['a handshake', HANDSHAKE, 7440],
    ['a segment without a handshake', [HANDSHAKE[2]], 7440],
    ['one FIN', [...HANDSHAKE, FINS[0]], 7440],
    ['both FINs and the last ACK', [...HANDSHAKE, ...FINS, segment(OUT, ack, 1, SERVER + 2)], 120],
    ['the FIN of the only direction seen', [HANDSHAKE[0], HANDSHAKE[2], FINS[0]], 120],
    ['a RST', [...HANDSHAKE, RESET], 120],
    ['a RST outside the window', [...HANDSHAKE, segment(OUT, rst | ack, 1_000_000, SERVER + 1)], 7440],
    ['a RST at an inexact number', [...HANDSHAKE, segment(OUT, rst, 100)], 7440],
    ['a RST with a wrong checksum', [...HANDSHAKE, corrupt(RESET)], 7440],
    ['a RST from an end with checksum offload', [...HANDSHAKE, RESET].map(corrupt), 120],
    ['FINs outside the window', [...HANDSHAKE, segment(OUT, fin, 1e9), segment(BACK, fin, 2e9)], 7440],
    ['a RST that its sender outlives', [...HANDSHAKE, RESET, HANDSHAKE[2]], 7440],
    ['a RST that the other end outlives', [...HANDSHAKE, RESET, segment(BACK, ack, SERVER + 1, 0)], 7440],
    ['a stray SYN', [...HANDSHAKE, segment(OUT, syn, 1e9)], 7440],
    [
      'a second connection, which is reset',
      [...HANDSHAKE, segment(OUT, syn, 1e9), segment(BACK, syn | ack, 2e9, 1e9 + 1), segment(OUT, rst, 1e9 + 1)],
      120,
    ],
  ])('lives after %s', (_, frames, seconds) => expect(lifeSeconds(frames)).toBe(seconds));

  test('takes idleTimeoutUs for its long time, and for its short one only if that is shorter', () => {
    const lives = (idleTimeoutUs) =>
      [HANDSHAKE, [HANDSHAKE[0]]].map((frames) => lifeSeconds(frames, [], { idleTimeoutUs }));
    expect([lives(1e10), lives(5e6)]).toEqual([
      [10_000, 120],
      [5, 5],
    ]);
  });

  test.each([
    ['both FINs', FINS, true],
    ['a RST', [RESET], true],
    ['a RST and a segment that was on its way', [RESET, segment(BACK, ack, SERVER + 1, 0)], true],
    ['one FIN', [FINS[0]], false],
    ['a stray RST', [segment(OUT, rst, 777_777_777)], false],
    ['a RST that its sender outlives', [RESET, HANDSHAKE[2]], false],
  ])('and a SYN after %s', (_, frames, isNew) => {
    for (const ends of [OUT, BACK]) {
      const driver = after([...HANDSHAKE, ...frames]);
      expect(opensFlow(driver.send(segment(ends, syn, 12_345_678)))).toBe(isNew);
      expect(driver.advance(0)).toHaveLength(isNew ? 1 : 0);
    }
  });

  test('that has closed leaves its translated key to another connection', () => {
    const viaVip = segment('10.0.0.1/40000 198.51.100.1/80', syn, 7);
    const stages = [redirectStage('198.51.100.1', '192.0.2.1')];
    expect(after(HANDSHAKE, stages).send(viaVip).refusal).toBe(Refusal.keyTaken);
    expect(after([...HANDSHAKE, ...FINS], stages).send(viaVip).translated).toBe(OUT);
  });

  test('that has closed leaves its port to the next, from either side', () => {
    const driver = after([...HANDSHAKE, ...FINS], [natStage()]);
    const inbound = driver.send(segment('192.0.2.1/80 203.0.113.1/5000', syn));
    expect(inbound).toMatchObject({ key: BACK, flags: PacketFlag.first | PacketFlag.returning });
  });
});

describe('a full table', () => {
  const udp = (port) => `10.0.0.1/${port} 192.0.2.1/53`;
  const reply = (port) => `192.0.2.1/53 10.0.0.1/${port}`;

  test('takes its room from the oldest unanswered flow, and refuses once all were answered', () => {
    const driver = after([udp(1), udp(2), udp(3), reply(1), udp(2), udp(4), udp(5)], [], { maxFlows: 3 });
    driver.advance(0);
    expect(driver.ended.map(({ key }) => key)).toEqual([udp(2), udp(3)]);
    expect([reply(4), reply(5), udp(6)].map((ends) => driver.send(ends).refusal)).toEqual([
      undefined,
      undefined,
      Refusal.tableFull,
    ]);
    expect(driver.admission.flowsEvicted).toBe(2);
  });

  test('lets no scan of a public address push out a request', () => {
    const scan = Array.from({ length: 50 }, (_, index) => `192.0.2.9/7 203.0.113.1/${6000 + index}`);
    const driver = after([udp(1), ...scan], [natStage()], { maxFlows: 5 });
    expect(driver.send('192.0.2.1/53 203.0.113.1/5000').key).toBe(udp(1));
  });
});

describe('a packet from outside to an inside address', () => {
  const idleTimes = { tcpEstablishedUs: 7440e6, tcpTransitoryUs: 240e6 };
  const stranger = segment(BACK, ack, 1, 1);

  test('holds its port briefly in a capture, until it is answered', () => {
    expect(lifeSeconds([stranger, stranger], [natStage({ idleTimes })])).toBe(240);
    expect(lifeSeconds([stranger, segment(OUT, ack, 1, 1)], [natStage({ idleTimes })])).toBe(7440);
  });

  test('opens no mapping live, and nor does any ICMP error', () => {
    const driver = new Driver([natStage()], { isLive: true });
    const errors = [
      icmpError('192.0.2.1', '10.0.0.1', frameOf(OUT)),
      icmpError('192.0.2.1', '10.0.0.1', frameOf(BACK)),
      icmpError('192.0.2.7', '192.0.2.1', frameOf(BACK)),
    ];
    for (const frame of [stranger, BACK, ...errors]) expect(driver.send(frame).refusal).toBe(Refusal.unsolicited);
    expect(driver.send(OUT).translated).toBe('203.0.113.1/5000 192.0.2.1/80');
    expect(driver.send('192.0.2.2/80 10.0.0.1/40000').refusal).toBe(Refusal.unsolicited);
    expect(driver.send('192.0.2.2/80 203.0.113.1/5000').key).toBe('192.0.2.2/80 10.0.0.1/40000');
  });
});

describe('VLANs', () => {
  const on = (vlan, ends, spec = {}) => frameOf(ends, { vlanIds: vlan === 0 ? [] : [vlan], ...spec });
  const slots = (frames, stages = [], options = {}) => {
    const driver = new Driver(stages, options);
    return frames.map((frame) => driver.send(frame).slot);
  };
  const TO_PUBLIC = '192.0.2.1/80 203.0.113.1/5000';

  test.each([
    [10, 20],
    [0, 20],
    [10, 0],
  ])('a request on %i takes its replies on %i, unless strict', (one, other) => {
    const frames = [on(one, OUT), on(other, BACK), on(one, OUT), on(other, BACK), on(30, BACK)];
    expect(slots(frames)).toEqual([0, 0, 0, 0, 1]);
    expect(slots(frames, [], { vlans: 'strict' })).toEqual([0, 1, 0, 1, 2]);
  });

  test('one tuple on two VLANs is two flows, however they interleave', () => {
    expect(slots([on(10, OUT), on(20, OUT), on(20, BACK), on(10, BACK)])).toEqual([0, 1, 1, 0]);
    expect(slots([on(10, OUT), on(10, BACK), on(20, BACK), on(20, OUT)])).toEqual([0, 0, 1, 1]);
    expect(slots([on(10, OUT), on(20, BACK), on(20, OUT), on(20, BACK), on(30, BACK)])).toEqual([0, 0, 1, 1, 0]);
    expect(slots([on(10, OUT), on(11, OUT), on(20, BACK), on(21, BACK)])).toEqual([0, 1, 0, 1]);
  });

  test('a TCP reply joins the flow that it acknowledges, and a SYN is no reply', () => {
    const tcp = (vlan, ...fields) => segment(...fields, { vlanIds: [vlan] });
    const frames = [
      tcp(10, OUT, syn, 1, 0),
      tcp(11, OUT, syn, 1e9, 0),
      tcp(21, BACK, syn | ack, 5, 1e9 + 1),
      tcp(30, BACK, syn, 5, 0),
    ];
    expect(slots(frames)).toEqual([0, 1, 1, 2]);
  });

  test('tenants never join', () => {
    const driver = new Driver();
    expect([driver.send(on(10, OUT), 0, { tenant: 1 }).slot, driver.send(on(20, BACK), 0, { tenant: 2 }).slot]).toEqual(
      [0, 1],
    );
  });

  test('a public port leads to its holder from any VLAN, also for errors and new peers', () => {
    const error = frameOf('192.0.2.7/0 203.0.113.1/0', {
      vlanIds: [22],
      protocol: 'icmp',
      icmpType: 11,
      payload: frameOf('203.0.113.1/5000 192.0.2.1/80').slice(14),
    });
    const peer = [on(20, '192.0.2.2/80 203.0.113.1/5000'), on(10, '10.0.0.1/40000 192.0.2.2/80')];
    expect(slots([on(10, OUT), error, on(20, TO_PUBLIC), on(21, TO_PUBLIC), ...peer], [natStage()])).toEqual([
      0, 0, 0, 0, 1, 1,
    ]);
  });

  test('a reply that came too early does not keep later ones from their flow', () => {
    expect(slots([on(20, TO_PUBLIC), on(10, OUT), on(20, TO_PUBLIC)], [natStage()])).toEqual([0, 1, 1]);
  });
});
