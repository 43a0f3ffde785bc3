import { parseAddress, TcpFlag } from '@snf/runtime';
import { icmp, tcp, testChain, testNf, udp } from '@snf/runtime/testing';
import { describe, expect, it } from 'vitest';
import { communityId } from '../src/detect/community-id.ts';
import ids from '../src/index.ts';
import { client, HANDSHAKE, rules, server } from './support.ts';

const [A, B, C] = ['10.0.0.1', '10.0.0.2', '10.0.0.3'];
const start = (...lines) => testNf(ids, { rules: rules(...lines), strict: true });
const datagram = (from, to, payload = 'x', port = 53) => udp(`${from}:4000`, `${to}:${port}`, { payload });
const sidsOf = ({ events }) => events.map(({ data }) => data.alert.signature_id);
/** A character for each frame: `!` alerts and drops, `a` only alerts, `d` only drops. A duration lets time pass. */
function trace(run, steps) {
  const mark = ({ events, verdict }) => '.ad!'[Math.min(events.length, 1) + (verdict === 'forward' ? 0 : 2)];
  return steps.map((step) => (typeof step === 'string' ? run.advance(step) && ' ' : mark(run.send(step)))).join('');
}

describe('thresholds', () => {
  const burst = Array(7).fill(datagram(A, B));
  const kinds = [
    ['threshold:type limit, count 2', '!!ddddd !!ddddd'],
    ['threshold:type threshold, count 3', '..!..!. ..!..!.'],
    ['threshold:type threshold, count 1', '!!!!!!! !!!!!!!'],
    ['threshold:type both, count 3', '..!dddd ..!dddd'],
    ['detection_filter:count 3', '...!!!! ...!!!!'],
  ];
  it.each(kinds)('%s rules alerts and drops alike under every track', (option, expected) => {
    for (const track of ['by_src', 'by_dst', 'by_both', 'by_rule', 'by_flow']) {
      const run = start(`drop udp|content:"x"; ${option}, track ${track}, seconds 10;`);
      expect(trace(run, [...burst, '11s', ...burst]), track).toBe(expected);
    }
  });

  it.each([
    ['by_src', 'a.a.'],
    ['by_dst', 'aaa.'],
    ['by_both', 'aa..'],
    ['by_rule', 'a...'],
    ['by_flow', 'aaaa'],
  ])('count %s', (track, expected) => {
    const run = start(`content:"x"; threshold:type limit, track ${track}, count 1, seconds 60;`);
    expect(trace(run, [datagram(A, B), datagram(A, C), datagram(B, A), datagram(A, B, 'x', 54)])).toBe(expected);
  });

  it('back off', () => {
    const run = start('content:"x"; threshold:type backoff, track by_flow, count 2, multiplier 2;');
    expect(trace(run, Array(9).fill(datagram(A, B)))).toBe('.a.a...a.');
  });

  it('count distinct ports', () => {
    const run = start('content:"x"; detection_filter:track by_dst, count 2, seconds 9, unique_on dst_port;');
    const frames = [1, 1, 0xd800, 1, 3, 1].map((port) => datagram(A, B, 'x', port));
    expect(trace(run, [...frames, '10s', frames[4]])).toBe('....aa .');
  });

  it('drop the rest of a stream, retransmissions included, once the shared count is reached', () => {
    const run = start('drop tcp|content:"bad"; detection_filter:track by_src, count 1, seconds 60;');
    const frames = [client(0, 'bad'), client(3, 'ok'), client(5, 'bad'), client(5, 'bad'), server(0, 'hi', 5)];
    expect(trace(run, [...HANDSHAKE, ...frames])).toBe('.....!dd');
  });

  it('count a segment once that waited behind a gap', () => {
    const run = start('drop tcp|content:"bad"; detection_filter:track by_src, count 1, seconds 60;');
    expect(trace(run, [HANDSHAKE[0], client(2, 'bad'), client(0, 'ok'), client(5, 'bad')])).toBe('...!');
  });

  it('stay within the bounds on shares when a packet matches thousands of rules', () => {
    const many = (count) => Array(count).fill('content:"x"; threshold:type limit, track by_src, count 1, seconds 9;');
    const run = start(...many(300));
    expect([run.send(datagram(A, B)).events.length, run.send(datagram(A, B)).events.length]).toEqual([300, 0]);
    const flooded = start(...many(2000));
    expect(flooded.send(datagram(A, B)).verdict).toBe('forward');
    expect(flooded.counters['ids.tooManyAlerts']).toBeGreaterThan(0);
  });

  it.each([
    ['threshold:type limit, track by_src, count 1;', 'seconds is missing'],
    ['threshold:type often, track by_src, count 1, seconds 1;', '"often" is not one of limit'],
    ['threshold:type limit, track constructor, count 1, seconds 1;', 'is not one of by_src'],
    ['detection_filter:track by_src, count 0, seconds 1;', 'not a number from 1'],
    ['xbits:set,a;', 'track is missing'],
    ['xbits:isset,a,track ip_src; flowbits:set,b;', 'depend on xbits'],
  ])('refuse %s', (options, cause) => {
    expect(() => start(options)).toThrow(cause);
  });
});

describe('xbits', () => {
  it('are set, tested on several keys, counted, toggled and forgotten', () => {
    const run = start(
      'content:"s"; xbits:set,one,track ip_src,expire 20; noalert;',
      'content:"t"; hostbits:toggle,two,dst; hostbits:noalert;',
      'content:"u"; xbits:unset,one,track ip_dst; noalert;',
      'content:"?"; xbits:isset,one,track ip_src; xbits:isnotset,two,track ip_dst; threshold:type threshold, track by_both, count 2, seconds 99;',
    );
    const [ask, set, toggle] = ['?', 's', 't'].map((text) => datagram(A, B, text));
    expect(trace(run, [ask, ask, set, ask, toggle, ask, ask, toggle, ask])).toBe('........a');
    expect(trace(run, ['19s', ask, ask, '2s', ask, ask])).toBe(' .a ..');
    expect(trace(run, [set, datagram(C, A, 'u'), ask, ask])).toBe('....');
  });

  it('are set before they are tested in one packet, and hold for a pair both ways', () => {
    const run = start('content:"x"; xbits:isset,p,track ip_pair;', 'content:"s"; xbits:set,p,track ip_pair; noalert;');
    expect(trace(run, [datagram(A, B, 'xs'), datagram(B, A), datagram(A, C)])).toBe('aa.');
  });
});

it('counts with flowint', () => {
  const run = start('content:"x"; flowint:n,+,2; noalert;', 'content:"y"; flowint:n,-,1; noalert;', 'flowint:n,==,3;');
  const frames = ['x', 'x', 'y', 'z', 'y'].map((text) => datagram(A, B, text));
  expect(trace(run, [...frames.slice(0, 4), datagram(A, C), frames[4]])).toBe('..aa..');
});

describe('reject', () => {
  it.each([
    ['reject', [4000]],
    ['rejectsrc', [4000]],
    ['rejectdst', [80]],
    ['rejectboth', [80, 4000]],
  ])('%s resets the right ends once, and drops the rest', (action, ports) => {
    const run = start(`${action} tcp|content:"bad";`);
    expect(trace(run, [...HANDSHAKE, client(0, 'bad'), client(3, 'more')])).toBe('...!d');
    const seqOf = (port) => (port === 80 ? 2 ** 32 - 5 : 100);
    expect(run.sent.map(({ packet }) => [packet.dstPort, packet.tcpFlags & TcpFlag.rst, packet.tcpSeq])).toEqual(
      ports.map((port) => [port, TcpFlag.rst, seqOf(port)]),
    );
  });

  it('tells both ends of other protocols by ICMP, but no group and no sender of a RST', () => {
    const run = start('rejectboth ip|ttl:>0;');
    const told = (frame) => run.send(frame).sent.map(({ packet }) => `${packet.dstIp} ${packet.quoted?.srcIp}`);
    expect(told(datagram(A, B))).toEqual([`${B} ${B}`, `${A} ${A}`]);
    expect(told(icmp('2001:db8::1', '2001:db8::2', { icmpType: 128 }))).toHaveLength(2);
    expect(told(datagram(A, '224.0.0.1'))).toEqual([]);
    expect(told(tcp(`${A}:1`, `${B}:2`, { tcpFlags: TcpFlag.rst }))).toEqual([]);
  });

  it('allows on a mirror, and goes on inspecting', () => {
    const text = rules('rejectboth tcp|content:"bad";', 'alert tcp|content:"more";');
    const run = testChain([{ use: ids, rules: text }], { isMirror: true });
    const results = [...HANDSHAKE, client(0, 'bad'), client(3, 'more')].map((frame) => run.send(frame));
    expect(results.flatMap(sidsOf)).toEqual([1, 2]);
    expect([results[3].verdict, results[3].events[0].data.alert.action, run.sent]).toEqual(['forward', 'allowed', []]);
  });
});

describe('records', () => {
  it('have one flow_id for a connection, and another for the next on its ports', () => {
    const run = start('alert tcp|content:"x"; metadata:tag a, tag b c, __proto__ d; target:dest_ip;');
    const talk = () => [...HANDSHAKE, client(0, 'x'), server(0, 'x', 1)].flatMap((frame) => run.send(frame).events);
    const [asked, answered] = talk().map(({ data }) => data);
    run.send(client(1, '', { tcpFlags: TcpFlag.rst }));
    run.advance('200s');
    expect(Number.isSafeInteger(asked.flow_id)).toBe(true);
    expect(answered).toMatchObject({
      flow_id: asked.flow_id,
      community_id: asked.community_id,
      direction: 'to_client',
    });
    expect(talk()[0].data.flow_id).not.toBe(asked.flow_id);
    expect(JSON.stringify(asked.alert.metadata)).toBe('{"tag":["a","b c"],"__proto__":["d"]}');
    expect(asked.alert.target).toEqual({ ip: '192.0.2.1', port: 80 });
  });

  it.each([
    [6, '128.232.110.120', 34_855, '66.35.250.204', 80, '1:LQU9qZlK+B5F3KDmev6m5PMibrg='],
    [17, '192.168.1.52', 54_585, '8.8.8.8', 53, '1:d/FP5EW3wiY1vCndhwleRRKHowQ='],
    [1, '192.168.0.89', 8, '192.168.0.1', 0, '1:X0snYXpgwiv9TZtqg64sgzUn6Dk='],
    [1, '192.168.0.1', 0, '192.168.0.89', 0, '1:X0snYXpgwiv9TZtqg64sgzUn6Dk='],
    [132, '192.168.170.8', 7, '192.168.170.56', 80, '1:jQgCxbku+pNGw8WPbEc/TS/uTpQ='],
  ])("have the specification's Community ID for protocol %i from %s", (protocol, src, srcPort, dst, dstPort, id) => {
    const [srcAddress, dstAddress] = [src, dst].map((text) => parseAddress(text));
    expect(communityId({ protocol, srcAddress, srcPort, dstAddress, dstPort })).toBe(id);
  });
});

describe('setup', () => {
  const configOf = (text, runsPackets) =>
    ids.setup({ rules: [{ path: 'a', text }], vars: {}, strict: true }, { runsPackets, isMirror: false, warn() {} });

  it.each([
    [rules('content:"threshold: 5";'), 0],
    [`# ${rules('threshold:type limit, track by_src, count 1, seconds 9;')}`, 0],
    [rules('threshold:type limit, track by_flow, count 1, seconds 9;'), 0],
    [rules('\\\n  Threshold :type limit, track by_src, count 1, seconds 9;'), 3600],
    [rules('xbits:set,a,track ip_src,expire 86400;'), 86_401],
  ])('keeps shared keys as long as %j needs, in a controller too', (text, seconds) => {
    expect([true, false].map((runs) => ids.sharedTimeout(configOf(text, runs)) / 1e6)).toEqual([seconds, seconds]);
  });

  it('compiles no rule where no packet runs', () => {
    expect(() => configOf('no rule', true)).toThrow('malformed');
    expect(() => configOf('no rule', false)).not.toThrow();
  });

  it('sums up skipped rules in a few lines, or lists them all', () => {
    const text = rules(...Array.from({ length: 60 }, (_, index) => (index % 2 ? `odd${index}:1;` : 'ttl:x;')));
    expect(testNf(ids, { rules: text }).warnings).toHaveLength(9);
    expect(testNf(ids, { rules: text, listSkipped: true }).warnings).toHaveLength(61);
  });
});
