import { createHash, randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { FunctionStatus } from '@snf/platform';
import { expect, it } from 'vitest';
import { BACKENDS, CLIENT, curl, NAT, PUBLIC, type Tenant, VIP } from './support/lab.ts';
import { functionOf, startTenantLab } from './support/lab-platform.ts';
import { waitFor } from './support/wait.ts';

const PART_BYTES = 1_000_000;
const LB = { use: 'lb', vip: `${VIP}:80`, backends: [`${BACKENDS[1]}:80`] };
const Port = { crash: 1, spin: 2, hoard: 3 };

/** Passes a connection only if it has seen its SYN, so one whose state is lost stalls. */
const guard = (version: number) => `export default {
  name: 'guard',
  processPacket(packet, ctx) {
    if ((packet.tcpFlags & 0x12) === 0x02) ctx.put('openedBy', ${version});
    if (ctx.get('openedBy') === undefined) return 'drop';
    if (ctx.get('version') !== ${version}) ctx.emit({ met: 'version ${version} after ' + ctx.get('openedBy') });
    ctx.put('version', ${version});
    return 'forward';
  },
};`;

/** The hoard is bounded, so a platform that misses it fails the test and not the machine. */
const UNRULY = `const hoard = [];
export default {
  name: 'unruly',
  processPacket(packet) {
    if (packet.dstPort === ${Port.crash}) process.kill(process.pid, 'SIGKILL');
    if (packet.dstPort === ${Port.spin}) for (;;);
    if (packet.dstPort === ${Port.hoard}) while (hoard.length < 100) hoard.push(Buffer.alloc(10_000_000, 1));
    return 'forward';
  },
};`;

const sha256 = (bytes: Uint8Array) => createHash('sha256').update(bytes).digest('hex');

it("delivers a download intact through its function's redeploy and all that befalls its neighbour", async ({
  skip,
}) => {
  const lab = startTenantLab(skip);
  const [platform, server] = await Promise.all([lab.platform(), lab.webServer('server7'), lab.webServer('server8')]);
  lab.write('guard.mjs', guard(1));
  lab.write('unruly.mjs', UNRULY);
  const deployOffice = () => lab.deploy('office', 7, ['./guard.mjs', NAT]);
  await Promise.all([deployOffice(), lab.deploy('shop', 8, ['./unruly.mjs', LB], '--max-memory', '600MB')]);

  // Both connections have the same addresses and ports at the client.
  async function endsOf(tenant: Tenant, host: string, ...flags: string[]) {
    const { status, stdout, stderr } = await lab.run(`client${tenant}`, ...curl(`http://${host}/`, 30), ...flags);
    expect(status, stderr).toBe(0);
    return JSON.parse(stdout);
  }
  expect(await Promise.all(([7, 8] as const).map((id) => endsOf(id, BACKENDS[0], '--local-port', '20000')))).toEqual([
    { from: PUBLIC, to: BACKENDS[0] },
    { from: CLIENT, to: BACKENDS[0] },
  ]);

  const received = join(lab.folder, 'received');
  const download = lab.start('client7', ...curl(`http://${BACKENDS[0]}/download`, 110), '--output', received);
  await waitFor('the request', () => server.stdout().includes('/download'));

  // The server sends only what it is handed, so each step falls inside the download on any machine.
  const handed: Buffer[] = [];
  function hand(bytes: number) {
    handed.push(randomBytes(bytes));
    server.child.stdin.write(handed.at(-1));
  }
  async function downloadingDuring(step: () => Promise<unknown>) {
    const before = functionOf(await platform.status(), 7).traffic.bytesOut;
    hand(PART_BYTES);
    const trickle = setInterval(() => hand(10_000), 20);
    await step().finally(() => clearInterval(trickle));
    await platform.until('the part to pass', (now) => functionOf(now, 7).traffic.bytesOut > before + PART_BYTES);
  }
  const provoke = (port: number) => lab.send(8, BACKENDS[0], port, 'now');
  const shopUntil = (what: string, holds: (shop: FunctionStatus) => boolean) =>
    platform.until(what, (now) => holds(functionOf(now, 8)));
  const logged = (name: string, pattern: RegExp) =>
    expect.poll(() => lab.command('logs', name), { timeout: 30_000 }).toMatch(pattern);

  await downloadingDuring(async () => {
    lab.write('guard.mjs', guard(2));
    await deployOffice();
    await logged('office', /version 2 after 1/);
  });
  await downloadingDuring(async () => {
    await provoke(Port.crash);
    await logged('shop', /a unit crashed/);
    expect(await endsOf(8, VIP)).toEqual({ from: CLIENT, to: BACKENDS[1] });
  });
  await downloadingDuring(async () => {
    await provoke(Port.hoard);
    await logged('shop', /memory/);
    await shopUntil('the function to be ended', ({ crashes }) => crashes > 0);
    expect(await endsOf(8, VIP)).toEqual({ from: CLIENT, to: BACKENDS[1] });
  });
  await downloadingDuring(async () => {
    const { busyUs } = functionOf(await platform.status(), 8);
    await provoke(Port.spin);
    await shopUntil('a second of spinning', (shop) => shop.busyUs > busyUs + 1_000_000);
  });
  await downloadingDuring(async () => {
    await lab.command('undeploy', 'shop');
    await provoke(80);
    await platform.until('a discard', ({ discards }) => discards.noFunction > 0);
  });

  expect(download.child.exitCode, download.stderr()).toBeNull();
  server.child.stdin.end();
  const { status, stderr } = await download.done;
  expect(status, stderr).toBe(0);
  expect(sha256(readFileSync(received))).toBe(sha256(Buffer.concat(handed)));
  expect((await platform.status()).functions).toMatchObject([{ name: 'office', revision: 2, crashes: 0 }]);
});
