import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { CLI, scratch } from '../test/support/snf.ts';
import { Sender } from './support/lab-sender.ts';
import { freeTcpPort, Service } from './support/lab-service.ts';
import { waitFor } from './support/wait.ts';

/** It sleeps for each packet, so one unit takes no more than this on any machine. */
const MOST_PACKETS_PER_SECOND = 5000;
const SLOW_NF = `
const never = new Int32Array(new SharedArrayBuffer(4));
export default {
  name: 'slow',
  processPacket() {
    Atomics.wait(never, 0, 0, ${1000 / MOST_PACKETS_PER_SECOND});
    return 'forward';
  },
};`;

it('refuses and counts what it cannot take, and goes on answering', async () => {
  const sender = await Sender.open();
  onTestFinished(() => sender.close());
  const nf = join(scratch({ 'slow.mjs': SLOW_NF }), 'slow.mjs');
  const flags = [...sender.flags, '--nf', nf, '--set', 'units.max=1'];
  const service = new Service([process.execPath, CLI, 'serve', ...flags], await freeTcpPort());
  onTestFinished(() => service.stop());
  await service.ready();

  const overload = () => sender.send(2 * MOST_PACKETS_PER_SECOND, 1);
  await service.until('refusals', ({ counters }) => counters.packets.refused > 0, overload);
  const returnedBefore = sender.counts.returned;
  const [, metrics] = await Promise.all([overload(), service.get('/metrics'), service.get('/healthz')]);
  expect(metrics).toContain('refused');
  expect(sender.counts.returned).toBeGreaterThan(returnedBefore);

  const { counters } = await service.until('every datagram to be counted', ({ counters, inFlight }) => {
    const discarded = Object.values(counters.discards).reduce((sum, count) => sum + count, 0);
    return inFlight === 0 && counters.packets.in + discarded === sender.counts.sent;
  });
  const { packets, discards, recoveries } = counters;
  expect(packets).toMatchObject({ in: packets.out + packets.refused, lost: 0, nfErrors: 0 });
  expect(recoveries).toEqual({ unit: 0, logger: 0, controller: 0 });
  expect(discards.malformed).toBeGreaterThan(0);
  expect(discards.malformed).toBeLessThanOrEqual(sender.counts.malformed);

  const goodBefore = sender.counts.sent - sender.counts.malformed;
  await sender.send(200, 0.2);
  const good = sender.counts.sent - sender.counts.malformed - goodBefore;
  await service.until('a light load to pass whole', ({ counters }) => counters.packets.out === packets.out + good);
  await waitFor('replies', () => sender.counts.returned > returnedBefore + good);
});
