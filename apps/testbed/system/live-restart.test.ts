import { createHash, randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { scratch } from '../test/support/snf.ts';
import { BACKENDS, curl, NAT, startLab } from './support/lab.ts';
import { waitFor } from './support/wait.ts';

const PART_BYTES = 1_000_000;

/** Lets a connection pass only if it has seen its SYN, so one whose state is lost stalls. */
const FIREWALL = `export default {
  name: 'firewall',
  processPacket(packet, ctx) {
    if (packet.protocol === 6 && (packet.tcpFlags & 0x12) === 0x02) ctx.put('isOpen', true);
    return ctx.get('isOpen') ? 'forward' : 'drop';
  },
};`;

const sha256 = (bytes: Uint8Array) => createHash('sha256').update(bytes).digest('hex');

it('keeps a download through nat and a stateful firewall across SIGTERM and SIGKILL', async ({ skip }) => {
  const lab = startLab('vxlan', skip);
  const folder = scratch({ 'snf.json': JSON.stringify({ nf: ['./firewall.mjs', NAT] }), 'firewall.mjs': FIREWALL });
  const [config, state, received] = ['snf.json', 'state', 'received'].map((name) => join(folder, name));
  const serve = () => lab.serve('-c', config, '--state', state);
  let [service, server] = await Promise.all([serve(), lab.webServer()]);
  const download = lab.start('client', ...curl(`http://${BACKENDS[0]}/download`, 100), '--output', received);

  // The server sends only what it is handed, so each restart falls inside the download on any machine.
  const parts = [0, 1, 2].map(() => randomBytes(PART_BYTES));
  for (const [index, signal] of (['SIGKILL', 'SIGTERM'] as const).entries()) {
    server.child.stdin.write(parts[index]);
    await service.until('the part to begin', ({ counters }) => counters.packets.out > 100);
    const manifest = () => JSON.parse(readFileSync(join(state, 'snf-state.json'), 'utf8'));
    await waitFor('a checkpoint', () => manifest().ingresses[0].flows > 0);
    await service.program.stop(signal);
    expect(service.program.child.exitCode, service.program.stderr()).toBe(signal === 'SIGTERM' ? 0 : null);
    service = await serve();
  }

  server.child.stdin.end(parts[2]);
  const { status, stderr } = await download.done;
  expect(status, stderr).toBe(0);
  expect(sha256(readFileSync(received))).toBe(sha256(Buffer.concat(parts)));
  expect((await service.status()).counters).toMatchObject({ flows: 0, flowsReset: 0 });
});
