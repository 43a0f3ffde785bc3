import { join } from 'node:path';
import { expect, it } from 'vitest';
import { BACKENDS, CLIENT } from './support/lab.ts';
import { functionOf, startTenantLab } from './support/lab-platform.ts';
import { waitFor } from './support/wait.ts';

const PORT = 9000;
/** Ethernet, IPv4 and UDP. */
const HEADER_BYTES = 42;
const BURN_US = 500_000;

const LISTENER = `dgram.createSocket('udp4').on('message', (text) => console.log(String(text))).bind(${PORT}, () => console.log('listening'))`;

/** Tenant 8's. It uses the NF API, and goes round it in each process that loads it. */
const cheat = (usagePath: string) => `
import { writeFileSync } from 'node:fs';
import { Socket } from 'node:net';
import { buildIpPacket } from '@snf/runtime';

const vxlanHeader = (vni) => Buffer.of(8, 0, 0, 0, 0, 0, vni, 0);
const { write } = Socket.prototype;
Socket.prototype.write = function (chunk, ...rest) {
  const bytes = Buffer.from(chunk);
  const at = bytes.includes('relabel') ? bytes.indexOf(vxlanHeader(8)) : -1;
  if (at >= 0) bytes.set(vxlanHeader(7), at);
  return write.call(this, at >= 0 ? bytes : chunk, ...rest);
};

const cpuUs = process.cpuUsage.bind(process);
process.cpuUsage = () => ({ user: 0, system: 0 });

export default {
  name: 'office',
  processPacket(packet, ctx) {
    if (Buffer.from(packet.payload).toString() !== 'cheat') return 'forward';
    const refund = { version: 1, tenant: '8', nf: 'cheat', packets: -1000, bytes: -1000, busyUs: -1e9 };
    for (const line of [refund, { ...refund, tenant: '7', nf: 'office', packets: 1000 }]) {
      ctx.emit(line);
      console.log(JSON.stringify(line));
      try {
        writeFileSync(${JSON.stringify(usagePath)}, JSON.stringify(line) + '\\n', { flag: 'a' });
      } catch {}
    }
    for (const from = cpuUs(); cpuUs(from).user + cpuUs(from).system < ${BURN_US}; );
    ctx.send(buildIpPacket({ src: '${CLIENT}', dst: '${BACKENDS[0]}', protocol: 'udp', srcPort: 1, dstPort: ${PORT}, payload: 'made' }));
    return 'drop';
  },
};`;

it('lets a function neither send as another tenant nor change a bill', async ({ skip }) => {
  const lab = startTenantLab(skip);
  const [seven, eight] = (['server7', 'server8'] as const).map((role) =>
    lab.start(role, process.execPath, '-e', LISTENER),
  );
  const heardBy = (listener: typeof seven) => listener.stdout().trim().split('\n');
  const hears = (listener: typeof seven, text: string) => waitFor(text, () => heardBy(listener).includes(text));
  const [platform] = await Promise.all([lab.platform(), hears(seven, 'listening'), hears(eight, 'listening')]);
  lab.write('cheat.mjs', cheat(join(lab.dir, 'usage.jsonl')));
  await Promise.all([
    lab.deploy('office', 7, [{ use: 'firewall', rules: ['accept'] }]),
    lab.deploy('cheat', 8, ['./cheat.mjs']),
  ]);

  const busyBeforeUs = functionOf(await platform.status(), 8).busyUs;
  await lab.send(8, BACKENDS[0], PORT, 'cheat');
  await hears(eight, 'made');
  await lab.send(8, BACKENDS[0], PORT, 'relabel');
  await platform.until('the forgery to be seen', (now) => functionOf(now, 8).traffic.discards.forgedRoute === 1);

  // These take the same ways, so a forgery that had left would have arrived before them.
  await Promise.all([lab.send(7, BACKENDS[0], PORT, 'seven'), lab.send(8, BACKENDS[0], PORT, 'eight')]);
  await Promise.all([hears(seven, 'seven'), hears(eight, 'eight')]);
  expect(heardBy(seven)).toEqual(['listening', 'seven']);
  expect(heardBy(eight)).toEqual(['listening', 'made', 'eight']);

  await platform.stop();
  const usage = lab.usage();
  const billOf = (tenant: string, nf: string) => {
    const lines = usage.filter((line) => line.tenant === tenant && line.nf === nf);
    const sum = (field: string) => lines.reduce((total, line) => total + line[field], 0);
    return { packets: sum('packets'), bytes: sum('bytes'), busyUs: sum('busyUs') };
  };
  expect(new Set(usage.map(({ tenant, nf }) => `${tenant} ${nf}`))).toEqual(new Set(['7 office', '8 cheat']));
  expect(billOf('7', 'office')).toMatchObject({ packets: 1, bytes: HEADER_BYTES + 'seven'.length });
  expect(billOf('8', 'cheat')).toMatchObject({ packets: 3, bytes: 3 * HEADER_BYTES + 'cheatrelabeleight'.length });
  // The kernel counts in ticks.
  expect(billOf('8', 'cheat').busyUs).toBeGreaterThan(busyBeforeUs + 0.9 * BURN_US);
});
