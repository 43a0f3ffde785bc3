import { createHash, randomBytes } from 'node:crypto';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { scratch } from '../test/support/snf.ts';
import { BACKENDS, curl, NAT, startLab } from './support/lab.ts';
import { waitFor } from './support/wait.ts';

const PART_BYTES = 4_000_000;

/** Each part of the download meets another of these. */
const DEEDS = {
  headers: '',
  payloads: 'if (n % 1000 === 0 && !hasHung) for (hasHung = true; ; );',
  uneven: `
    if (n % 500 === 0) return 'drop';
    if (n % 7 === 0) packet.setPayload(packet.payload);
    if (n % 5 === 0) packet.ttl--;
    // A copy of the client's packet would skip the NAT, and the server would answer it with a reset.
    if (n % 100 === 1 && packet.srcPort === 80) ctx.send(packet.ipPacket);
    if (n % 3 === 0) ctx.share('all', 1);`,
};

const gauge = (deed: keyof typeof DEEDS) => `
let hasHung = false;
export default {
  name: 'gauge',
  readsPayload: ${deed !== 'headers'},
  processPacket(packet, ctx) {
    const n = (ctx.get('n') ?? 0) + 1;
    ctx.put('n', n);
    if (packet.ipLength > 1500) ctx.count('tooLong');
    ctx.count('packets');
    ${DEEDS[deed]}
  },
  processShared() {},
};`;

const sha256 = (bytes: Uint8Array) => createHash('sha256').update(bytes).digest('hex');

async function deviceCounts(lab, device: string) {
  return JSON.parse((await lab.run('nf', 'ip', '-j', '-s', 'link', 'show', device)).stdout)[0].stats64;
}

it('carries whole segments for any chain, whose NFs see the packets on the wire', async ({ skip }) => {
  const lab = startLab('tun', skip);
  // A veth pair trusts an unfinished checksum. This way the kernel finishes each one, and the client checks it.
  expect((await lab.run('nf', 'ethtool', '-K', 'eth0', 'tx', 'off')).status).toBe(0);
  const config = { nf: ['./gauge.mjs', NAT], units: { max: 1, hangTimeout: '1s' } };
  const folder = scratch({ 'snf.json': JSON.stringify(config), 'gauge.mjs': gauge('headers') });
  const received = join(folder, 'received');
  const [service, server] = await Promise.all([lab.serve('-c', join(folder, 'snf.json')), lab.webServer()]);
  const download = lab.start('client', ...curl(`http://${BACKENDS[0]}/download`, 60), '-N', '--output', received);
  const parts: Buffer[] = [];
  function hand(bytes: number) {
    parts.push(randomBytes(bytes));
    server.child.stdin.write(parts.at(-1));
  }
  const handed = () => parts.reduce((sum, part) => sum + part.length, 0);
  const arrival = () => waitFor('the data', () => statSync(received, { throwIfNoEntry: false })?.size === handed());
  async function reload(deed: keyof typeof DEEDS, done: number) {
    writeFileSync(join(folder, 'gauge.mjs'), gauge(deed));
    service.program.child.kill('SIGHUP');
    const load = () => server.child.stdin.writableLength === 0 && hand(500_000);
    await service.until('the reload', ({ reloads }) => reloads.done === done, load);
    hand(PART_BYTES);
    await arrival();
  }

  hand(PART_BYTES);
  await arrival();
  await reload('payloads', 1);
  await reload('uneven', 2);
  server.child.stdin.end();
  expect((await download.done).status).toBe(0);
  expect(sha256(readFileSync(received))).toBe(sha256(Buffer.concat(parts)));

  const { packets, bytes, counters, usage } = (await service.status()).counters;
  expect(counters['gauge.tooLong']).toBeUndefined();
  expect(packets.lost).toBe(0);
  // A call that hangs costs its own packet, and no other of its segment.
  expect(packets.nfErrors).toBeOneOf([1, 2]);
  expect(Math.min(packets.dropped, packets.sent)).toBeGreaterThan(0);
  expect(counters['gauge.packets']).toBe(usage[0].packets - packets.nfErrors);
  const [{ tx: wire }, { tx: reads }] = await Promise.all(['eth0', 'snf0'].map((name) => deviceCounts(lab, name)));
  expect(reads.bytes / reads.packets).toBeGreaterThan(1500);
  // The link also carries ARP and the like.
  expect(Math.abs(wire.packets - packets.out - packets.sent)).toBeLessThan(30);
  expect(Math.abs(wire.bytes - 14 * wire.packets - bytes.out)).toBeLessThan(3000 + 1500 * packets.sent);
  const { stdout } = await lab.run('client', 'nstat', '-asz', 'TcpInCsumErrors');
  expect(stdout).toMatch(/TcpInCsumErrors +0 /);
});

it('leaves the offloads of a TUN device off when told to', async ({ skip }) => {
  const lab = startLab('tun', skip);
  const folder = scratch({ 'snf.json': JSON.stringify({ nf: [NAT] }) });
  await Promise.all([lab.serve('-c', join(folder, 'snf.json'), '--no-offloads'), lab.webServer()]);
  expect((await lab.run('client', ...curl(`http://${BACKENDS[0]}/`))).status).toBe(0);
  expect((await lab.run('nf', 'ethtool', '-k', 'snf0')).stdout).toContain('tcp-segmentation-offload: off');
});

it('cuts up the segments of a VXLAN sender whose offloads are on', async ({ skip }) => {
  const lab = startLab('vxlan', skip);
  expect((await lab.run('router', 'ethtool', '-K', 'vx0', 'tx', 'on')).status).toBe(0);
  const folder = scratch({ 'snf.json': JSON.stringify({ nf: [NAT] }) });
  const received = join(folder, 'received');
  const [, server] = await Promise.all([lab.serve('-c', join(folder, 'snf.json')), lab.webServer()]);
  const body = randomBytes(PART_BYTES);
  server.child.stdin.end(body);
  const { status, stderr } = await lab.run('client', ...curl(`http://${BACKENDS[0]}/download`, 30), '-o', received);
  expect(status, stderr).toBe(0);
  expect(sha256(readFileSync(received))).toBe(sha256(body));
});
