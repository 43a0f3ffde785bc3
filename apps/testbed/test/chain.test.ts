import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { writePcap } from '@snf/capture';
import { buildFrame, TcpFlag } from '@snf/packet';
import { describe, expect, it } from 'vitest';
import { scratch, snf } from './support/snf.ts';

const CONFIG = `nf:
  - { use: ids, rules: [local.rules], vars: { HOME_NET: 10.0.0.0/8 }, midstream: false }
  - { use: policer, rate: 1Mbps, burst: 15KB, classes: [{ port: 80, protocol: udp, burst: 2KB }] }
  - { use: whitelist, inside: [10.0.0.0/8] }
  - use: lb
    vip: "198.51.100.1:80"
    backends: ["192.0.2.1:8080", { address: "192.0.2.2:8080", weight: 0 }]
    log: true
  - { use: nat, inside: [10.0.0.0/8], public: [203.0.113.1], ports: 5000-5999 }
`;

// Both rules name the inside's addresses, which a reply has only after nat and lb have turned it back.
const RULES = `alert tcp $HOME_NET any -> 198.51.100.1 80 (msg:"asked"; flow:established,to_server; content:"/secret"; sid:1;)
alert tcp 198.51.100.1 80 -> $HOME_NET any (msg:"refused"; flow:established,to_client; content:"Forbidden"; sid:2;)
`;

const [HOST, VIP, PUBLIC, BACKEND] = ['10.0.0.1:40000', '198.51.100.1:80', '203.0.113.1:5000', '192.0.2.1:8080'];
const { syn, ack, fin } = TcpFlag;

function frame(from, to, more) {
  const [[src, srcPort], [dst, dstPort]] = [from.split(':'), to.split(':')];
  return buildFrame({ src, srcPort: Number(srcPort), dst, dstPort: Number(dstPort), ipId: 1, ...more });
}
const tcp = (tcpFlags, tcpSeq, tcpAck, payload = '') => ({ protocol: 'tcp', tcpFlags, tcpSeq, tcpAck, payload });
const udp = (bytes) => ({ protocol: 'udp', payload: new Uint8Array(bytes) });

// Each step is the frame that goes in, and the one that must come out, if any.
const request = (more) => [frame(HOST, VIP, more), frame(PUBLIC, BACKEND, more)];
const reply = (more) => [frame(BACKEND, PUBLIC, more), frame(VIP, HOST, more)];
const STEPS = [
  request(tcp(syn, 100, 0)),
  reply(tcp(syn | ack, 900, 101)),
  request(tcp(ack, 101, 901)),
  request(tcp(ack, 101, 901, 'GET /sec')),
  request(tcp(ack, 109, 901, 'ret\r\n')),
  reply(tcp(ack, 901, 114, '403 Forb')),
  reply(tcp(ack, 909, 114, 'idden')),
  request(udp(100)),
  reply(udp(1400)),
  [frame(BACKEND, PUBLIC, udp(1400))], // policer: the class's bucket is spent
  [frame('192.0.2.99:7', PUBLIC, udp(10))], // whitelist: nat maps it, but nobody asked
  [frame('192.0.2.99:7', '203.0.113.1:5001', udp(10))], // nat: no mapping
  request(tcp(fin | ack, 114, 914)),
  reply(tcp(fin | ack, 914, 115)),
  request(tcp(ack, 115, 915)),
];

const capture = (side) =>
  writePcap(STEPS.flatMap((step, at) => (step[side] ? [{ frame: step[side], timeUs: 1e15 + at * 100 }] : [])));

const MOVING = ['detector=packet', 'assigner=round-robin', 'units.min=2', 'units.max=2'].flatMap((set) => [
  '--set',
  set,
]);

describe('a chain of all five NFs', () => {
  it.each(['inline', 'sim', 'cluster'])('carries a two-way conversation in %s', async (engine) => {
    const cwd = scratch({ 'snf.yaml': CONFIG, 'local.rules': RULES, 'in.pcap': capture(0) });
    const files = ['in.pcap', '-c', 'snf.yaml', '-o', 'out.pcap', '--events', 'events.jsonl'];
    const run = await snf(['run', ...files, '--json', '--engine', engine, ...MOVING], { cwd });
    expect(run.status, run.stderr).toBe(0);
    expect(new Uint8Array(readFileSync(join(cwd, 'out.pcap')))).toEqual(capture(1));
    expect(run.json().packets).toMatchObject({ in: 15, out: 12, dropped: 3 });
    if (engine !== 'inline') expect(run.json().state.moves).toBeGreaterThanOrEqual(10);

    const events = readFileSync(join(cwd, 'events.jsonl'), 'utf8')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    const of = (name) => events.filter(({ nf }) => nf === name);
    expect(of('ids').map(({ packet, data }) => [packet, data.alert.signature_id])).toEqual([
      [5, 1],
      [7, 2],
    ]);
    expect(of('lb').map(({ data }) => data)).toEqual([
      { protocol: 6, client: HOST, backend: BACKEND, packets: 10 },
      { protocol: 17, client: HOST, backend: BACKEND, packets: 3 },
    ]);
  });
});

describe('a chain on a capture of headers only', () => {
  it('is policed by the length on the wire', async () => {
    const whole = frame(HOST, VIP, udp(958));
    const packets = Array.from({ length: 5 }, () => ({ frame: whole.slice(0, 42), wireLength: 1000, timeUs: 1e15 }));
    const args = ['run', '-', '--nf', 'policer,nat', '--set', 'nf.policer.burst=3KB', '--engine', 'inline', '--json'];
    const run = await snf(args, { input: writePcap(packets) });
    expect(run.json().packets).toMatchObject({ out: 3, dropped: 2 });
  });
});
