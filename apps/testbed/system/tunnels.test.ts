import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildIpPacket } from '@snf/packet';
import { describe, expect, it } from 'vitest';
import { LINKS, TUNNELS, wrap } from '../../../packages/packet/test/tunnels.ts';
import { vxlan } from '../../../packages/ports/test/support/tunnel.ts';
import { jsonLines, startService, until } from '../test/support/service.ts';
import { scratch, snf } from '../test/support/snf.ts';
import { captureOf, expectToGive, handshake, IP_AT, runCase, segment } from './support/cases.ts';
import { BAD_CHECKSUM, CHECKSUM_FIELDS, dissect } from './support/tshark.ts';

const SERVER = '192.0.2.20:80';

describe('the IDS', () => {
  it('finds a split text in ERSPAN, in GENEVE within VXLAN, and behind a VN-Tag', async () => {
    const ways: [string[], string?][] = [[['erspan2']], [['geneve', 'vxlan']], [[], 'vnTag']];
    const input = captureOf(
      ways.flatMap(([names, link], index) => {
        const client = `10.0.0.1:${1000 + index}`;
        const data = [segment(client, SERVER, 'ack', 101, 901, 'NEE'), segment(client, SERVER, 'ack', 104, 901, 'DLE')];
        return [...handshake(client, SERVER), ...data].map((frame) => wrap(frame.subarray(IP_AT), names, {}, link));
      }),
    );
    const files = { 'case.rules': 'alert tcp any any -> any any (msg:"m"; content:"NEEDLE"; sid:1;)\n' };
    const { events } = await expectToGive({ nf: [{ use: 'ids', rules: ['case.rules'] }] }, input, input, {}, files);
    expect(events.map(({ data }) => data.src_port)).toEqual([1000, 1001, 1002]);
  });
});

const EDITOR = (readsPayload: boolean) => `
import { buildIpPacket } from '@snf/runtime';
export default {
  name: 'editor',
  insideTunnels: true,
  readsPayload: ${readsPayload},
  processPacket(packet, ctx) {
    packet.ttl = 9;
    packet.srcIp = '10.9.9.9';
    if (packet.dstPort === 40001 && ${readsPayload}) packet.payload[2] = 0;
    if (packet.dstPort === 40002) packet.setPayload('another length');
    if (packet.dstPort === 40003) packet.replace(buildIpPacket({ src: 'fd00::1', dst: 'fd00::2', protocol: 'tcp' }));
    if (packet.dstPort === 40004) ctx.reply({ payload: 'answer' });
    if (packet.dstPort === 40005) return 'reject';
  },
  endFlow(ctx) {
    if (ctx.flow.dstPort === 40000) ctx.send(buildIpPacket({ src: '10.0.0.2', dst: '10.0.0.1', protocol: 'icmp' }));
  },
};`;

const NESTS = [...Object.keys(TUNNELS).map((name) => [name]), ['gtp', 'greWithAll', 'vxlan']];
const INPUT = captureOf(
  NESTS.flatMap((names, index) =>
    [0, 1, 2, 3, 4, 5].map((step) => {
      const ports = { srcPort: 30000 + index, dstPort: 40000 + step };
      const ip = buildIpPacket({ src: '10.0.0.1', dst: '10.0.0.2', protocol: 'tcp', payload: 'hello', ...ports });
      return wrap(ip, names, { ipv6: (index + step) % 2 === 1 }, Object.keys(LINKS)[index % 3]);
    }),
  ),
  (index) => index * 10_000,
);

describe('edited tunnels', () => {
  it.each([true, false])('are the same in each engine, and right to tshark, with readsPayload %s', async (reads) => {
    const { output, packets } = await runCase({ nf: ['./editor.js'] }, INPUT, { 'editor.js': EDITOR(reads) });
    expect(packets).toMatchObject({ out: 5 * NESTS.length, sent: 3 * NESTS.length, nfErrors: 0 });
    const checksums = [...CHECKSUM_FIELDS, 'gre.checksum.status'];
    const fields = ['frame.protocols', '_ws.malformed', ...checksums];
    for (const frame of await dissect(join(scratch({ 'out.pcap': output }), 'out.pcap'), fields)) {
      expect(frame['frame.protocols'][0]).toMatch(/:(tcp|icmp)(:data)?$/);
      expect(frame['_ws.malformed']).toEqual([]);
      expect(checksums.flatMap((field) => frame[field])).not.toContain(BAD_CHECKSUM);
    }
  });

  it('pass snf check', async () => {
    const cwd = scratch({ 'in.pcap': INPUT, 'editor.js': EDITOR(true) });
    const { status, stdout, stderr } = await snf(['check', 'in.pcap', '--nf', './editor.js'], { cwd });
    expect(status, stdout + stderr).toBe(0);
  });
});

it('a service opens tunnels as its chain asks, also after each reload', async () => {
  const source = (insideTunnels: boolean) =>
    `export default { name: 'spy', insideTunnels: ${insideTunnels}, processPacket: (packet, ctx) => ctx.emit([packet.protocol, ctx.tenant]) };`;
  const cwd = scratch({ 'spy.js': source(true) });
  const { child, peer, logged } = await startService(cwd, ['--nf', './spy.js', '--events', 'events.jsonl']);
  const frame = wrap(buildIpPacket({ src: '10.0.0.1', dst: '10.0.0.2' }), ['greWithAll']);
  for (const [round, isInside] of [true, false, true].entries()) {
    if (round > 0) {
      writeFileSync(join(cwd, 'spy.js'), source(isInside));
      child.kill('SIGHUP');
      await logged('reloaded', round);
    }
    peer.socket.send(vxlan(3, frame), peer.port, '127.0.0.1');
    const events = () => jsonLines(readFileSync(join(cwd, 'events.jsonl'), 'utf8'));
    await until(() => expect(events()[round]?.data).toEqual([isInside ? 17 : 47, '3']));
  }
  child.kill('SIGTERM');
  await logged('stopped');
});
