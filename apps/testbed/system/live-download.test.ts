import { createHash, randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { ServiceStatus } from '@snf/service';
import { expect, it } from 'vitest';
import { signalAll } from '../test/support/processes.ts';
import { scratch } from '../test/support/snf.ts';
import { BACKENDS, curl, NAT, startLab } from './support/lab.ts';
import { waitFor } from './support/wait.ts';

const SIZE_BYTES = 50_000_000;
const BURST_BYTES = 4_000_000;
const TRICKLE_BYTES = 1000;

/** Tells how many packets a flow had when this version first met it. */
const versionNf = (version: number) => `
export default {
  name: 'version',
  processPacket(packet, ctx) {
    const seen = ctx.get('seen') ?? 0;
    if (ctx.get('version') !== ${version}) ctx.emit({ version: ${version}, seen });
    ctx.put('version', ${version});
    ctx.put('seen', seen + 1);
    return 'forward';
  },
};`;

const sha256 = (bytes: Uint8Array) => createHash('sha256').update(bytes).digest('hex');

it.for(['vxlan', 'tun'] as const)(
  'delivers 50 MB intact over %s through crashes, scaling and a reload',
  async (mode, { skip }) => {
    const lab = startLab(mode, skip);
    const units = { capacity: '10Mbps', max: 3, idleTimeout: '300ms' };
    const folder = scratch({
      'snf.json': JSON.stringify({ nf: ['./version.mjs', NAT], units }),
      'version.mjs': versionNf(1),
    });
    const [config, events, received] = ['snf.json', 'events.jsonl', 'received'].map((name) => join(folder, name));
    const [service, server] = await Promise.all([lab.serve('-c', config, '--events', events), lab.webServer()]);
    const download = lab.start('client', ...curl(`http://${BACKENDS[0]}/download`, 100), '--output', received);

    // The server sends only what it is handed, so each step below falls inside the download on any machine.
    const body = randomBytes(SIZE_BYTES);
    let handedBytes = 0;
    function hand(bytes: number) {
      if (handedBytes + bytes >= SIZE_BYTES) throw new Error('The download would end before the last step');
      server.child.stdin.write(body.subarray(handedBytes, handedBytes + bytes));
      handedBytes += bytes;
    }
    const trickle = () => hand(TRICKLE_BYTES);
    async function burst() {
      const before = (await service.status()).counters.packets.out;
      hand(BURST_BYTES);
      return service.until('a burst to begin', ({ counters }) => counters.packets.out > before + 100);
    }
    const pidsOf = (status: ServiceStatus, role: string) =>
      status.processes.filter((process) => process.role === role).map(({ id, place }) => ({ id, pid: Number(place) }));

    expect((await service.status()).units).toHaveLength(1);
    const load = () => server.child.stdin.writableLength === 0 && hand(200_000);
    await service.until('a unit to be added', ({ units }) => units.length > 1, load);
    const calm = await service.until('units to retire', ({ units }) => units.length === 1, trickle);
    expect(calm.counters.recoveries).toMatchObject({ unit: 0, logger: 0 });

    const loaded = await burst();
    const busiest = loaded.units.reduce((a, b) => (b.loadBps > a.loadBps ? b : a));
    const [victim] = pidsOf(loaded, 'unit').filter(({ id }) => id === busiest.id);
    process.kill(victim.pid, 'SIGKILL');
    await service.until('the unit to be recovered', ({ counters }) => counters.recoveries.unit > 0, trickle);

    // The status does not say whose logger is whose: killing all of them takes the busy one too.
    signalAll(pidsOf(await burst(), 'logger'), 'SIGKILL');
    await service.until('a logger to be recovered', ({ counters }) => counters.recoveries.logger > 0, trickle);

    writeFileSync(join(folder, 'version.mjs'), versionNf(2));
    const beforeReload = await burst();
    service.program.child.kill('SIGHUP');
    await service.until('the reload', ({ reloads }) => reloads.done === 1, trickle);

    expect(download.child.exitCode, download.stderr()).toBeNull();
    server.child.stdin.end(body.subarray(handedBytes));
    const { status, stderr } = await download.done;
    expect(status, stderr).toBe(0);
    expect(sha256(readFileSync(received))).toBe(sha256(body));

    // TCP would hide lost packets, and the NAT a lost state.
    const { counters } = await service.status();
    expect(counters).toMatchObject({ flows: 1, flowsReset: 0, packets: { lost: 0, nfErrors: 0 } });
    const emitted = () => [...readFileSync(events, 'utf8').matchAll(/.*\n/g)].map(([line]) => JSON.parse(line).data);
    await waitFor('the new version to have the flow', () => emitted().at(-1)?.version === 2);
    const [first, ...later] = emitted();
    expect(first).toEqual({ version: 1, seen: 0 });
    for (const { seen } of later) expect(seen).toBeGreaterThanOrEqual(beforeReload.counters.packets.out);
  },
);
