import { createHash, randomBytes } from 'node:crypto';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { scratch } from '../test/support/snf.ts';
import { BACKENDS, curl, NAT, startLab } from './support/lab.ts';
import { waitFor } from './support/wait.ts';

const PART_BYTES = 4_000_000;

const gauge = (takesSegments: boolean) => `
export default {
  name: 'gauge',
  readsPayload: false,
  takesSegments: ${takesSegments},
  processPacket(packet, ctx) {
    if (packet.ipLength > 1500) ctx.count('${takesSegments ? 'whole' : 'unwanted'}');
  },
};`;

const sha256 = (bytes: Uint8Array) => createHash('sha256').update(bytes).digest('hex');

it('gives whole segments only to a chain that takes them, and counts the packets on the wire', async ({ skip }) => {
  const lab = startLab('tun', skip);
  // A veth pair trusts an unfinished checksum. This way the kernel finishes each one, and the client checks it.
  expect((await lab.run('nf', 'ethtool', '-K', 'eth0', 'tx', 'off')).status).toBe(0);
  const folder = scratch({ 'snf.json': JSON.stringify({ nf: ['./gauge.mjs', NAT] }), 'gauge.mjs': gauge(true) });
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
  const counted = async () => (await service.status()).counters.counters;
  async function reload(takesSegments: boolean, done: number) {
    writeFileSync(join(folder, 'gauge.mjs'), gauge(takesSegments));
    service.program.child.kill('SIGHUP');
    const load = () => server.child.stdin.writableLength === 0 && hand(500_000);
    await service.until('the reload', ({ reloads }) => reloads.done === done, load);
    await arrival();
  }

  hand(PART_BYTES);
  await arrival();
  await reload(false, 1);
  const before = (await counted())['gauge.whole'];
  expect(before).toBeGreaterThan(0);
  hand(PART_BYTES);
  await arrival();
  await reload(true, 2);
  hand(PART_BYTES);
  server.child.stdin.end();
  expect((await download.done).status).toBe(0);
  expect(sha256(readFileSync(received))).toBe(sha256(Buffer.concat(parts)));
  expect((await counted())['gauge.whole']).toBeGreaterThan(before);
  expect((await counted())['gauge.unwanted']).toBeUndefined();

  const { counters } = await service.status();
  const [{ stats64 }] = JSON.parse((await lab.run('nf', 'ip', '-j', '-s', 'link', 'show', 'eth0')).stdout);
  // The link also carries ARP and the like.
  expect(Math.abs(stats64.tx.packets - counters.packets.out)).toBeLessThan(30);
  expect(Math.abs(stats64.tx.bytes - 14 * stats64.tx.packets - counters.bytes.out)).toBeLessThan(3000);
  expect(counters.usage[1].packets).toBeGreaterThanOrEqual(counters.packets.out);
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
