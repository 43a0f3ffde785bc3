import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { writePcap } from '@snf/capture';
import { buildFrame } from '@snf/packet';
import { describe, expect, it } from 'vitest';
import { geneve, gwlbOptions, INNER, option, udpPeer } from '../../../packages/ports/test/support/tunnel.ts';
import { scratch, startSnf } from '../test/support/snf.ts';
import { dissect, GOOD_CHECKSUM } from './support/tshark.ts';
import { waitFor } from './support/wait.ts';

/** GENEVE's own port, by which tshark knows it. */
const GENEVE_PORT = 6081;

/** `snf serve` on 127.0.0.1, and the peer that hears its replies on 127.0.0.2. */
async function serving(flags: string[], files: Record<string, string> = {}) {
  const cwd = scratch(files);
  const peer = await udpPeer('127.0.0.2');
  const ingress = ['--geneve', `127.0.0.1:${peer.port}`, '--peer', '127.0.0.2/32', '--admin', '127.0.0.1:0'];
  const service = startSnf(['serve', ...ingress, '--usage', 'usage.jsonl', '--json', ...flags], { cwd });
  await waitFor('the service', () => service.stderrSoFar().includes('"ready"') || service.child.exitCode !== null);
  expect(service.child.exitCode, service.stderrSoFar()).toBeNull();
  return {
    peer,
    /** One at a time, since order holds only within a flow. */
    async exchange(datagram: Uint8Array, from = peer) {
      const index = peer.heard.length;
      from.socket.send(datagram, peer.port, '127.0.0.1');
      return waitFor('a reply', () => peer.heard[index]);
    },
    async stop() {
      service.child.kill('SIGTERM');
      const outcome = await service.done;
      expect(outcome.status, outcome.stderr).toBe(0);
      return { summary: outcome.json(), usage: readFileSync(join(cwd, 'usage.jsonl'), 'utf8') };
    },
  };
}

function decode(replies: { bytes: Buffer; port: number }[], fields: string[]) {
  const frames = replies.map(({ bytes, port }, index) => ({
    frame: buildFrame({ src: '127.0.0.1', dst: '127.0.0.2', srcPort: port, dstPort: GENEVE_PORT, payload: bytes }),
    timeUs: index,
  }));
  return dissect(join(scratch({ 'replies.pcap': writePcap(frames) }), 'replies.pcap'), fields);
}

describe('snf serve over GENEVE', () => {
  it("translates Ethernet and bare IP, and echoes each packet's own options", async () => {
    const nat = ['--nf', 'nat', '--set', 'nf.nat.inside=10.0.0.0/24', '--set', 'nf.nat.public=203.0.113.1'];
    const { peer, exchange, stop } = await serving(nat);
    const frame = buildFrame({ src: '10.0.0.2', dst: '192.0.2.1', protocol: 'tcp', srcPort: 5000, dstPort: 7000 });
    const data = ['00000001', '0000000200000002', '00000003', 'ff'.repeat(124)];
    for (const [index, hex] of data.entries()) {
      const datagram = geneve(7, index % 2 ? INNER.ipv4 : INNER.ethernet, [option(0xff00, 1, hex)], frame);
      const headerBytes = 12 + hex.length / 2;
      const { bytes } = await exchange(datagram);
      expect(bytes.subarray(0, headerBytes)).toEqual(datagram.subarray(0, headerBytes));
    }
    const fields = ['geneve.vni', 'geneve.option.unknown.data', 'ip.src', 'tcp.checksum.status', '_ws.malformed'];
    expect((await decode(peer.heard, fields)).map(Object.values)).toEqual(
      data.map((hex) => [['0x000007'], [hex], ['127.0.0.1', '203.0.113.1'], [GOOD_CHECKSUM], []]),
    );
    const { summary } = await stop();
    expect(summary).toMatchObject({ flows: 1, packets: { in: 4, out: 4 } });
  });

  it('follows the rules of Gateway Load Balancer, and counts what is not traffic', async () => {
    const pass = `import { defineNf } from 'snf/runtime';
      export default defineNf({ name: 'pass', processPacket() {} });`;
    const { peer, exchange, stop } = await serving(['--gwlb', '--nf', './pass.ts'], { 'pass.ts': pass });
    const jumbo = buildFrame({ src: '10.0.0.2', dst: '192.0.2.1', payload: new Uint8Array(8500 - 28) });
    const ipv6 = buildFrame({ src: '2001:db8::1', dst: '2001:db8::2' });
    const datagrams = [
      geneve(0, INNER.ipv4, gwlbOptions('0123456789abcdef', '00000001'), jumbo),
      geneve(0, INNER.ipv4, gwlbOptions('fedcba9876543210', '00000002'), jumbo),
      geneve(0, INNER.ipv6, gwlbOptions('0123456789abcdef', '00000003'), ipv6),
    ];
    const stranger = await udpPeer('127.0.0.3');
    stranger.socket.send(datagrams[0], peer.port, '127.0.0.1');
    peer.socket.send(datagrams[0].subarray(0, 20), peer.port, '127.0.0.1');
    for (const datagram of datagrams) {
      const sender = await udpPeer('127.0.0.2');
      expect(await exchange(datagram, sender)).toEqual({ bytes: datagram, address: '127.0.0.1', port: sender.port });
    }
    expect((await decode(peer.heard, ['geneve.option.class', '_ws.malformed'])).map(Object.values)).toEqual(
      datagrams.map(() => [['0x0108', '0x0108', '0x0108'], []]),
    );
    const { summary, usage } = await stop();
    expect(summary).toMatchObject({ flows: 3, discards: { strangers: 1, malformed: 1 } });
    expect(new Set(usage.match(/vpce-\w+/g))).toEqual(new Set(['vpce-00123456789abcdef', 'vpce-0fedcba9876543210']));
  });
});
