import { chmodSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { rootCertificates } from 'node:tls';
import { expect, onTestFinished, test, vi } from 'vitest';
import { deathSignalPrefix, LocalLauncher } from '../src/local-launcher.ts';
import { scratch } from './support/scratch.ts';

test.skipIf(process.platform === 'win32')('only a setpriv that takes --pdeathsig is used', () => {
  const folder = scratch({
    old: '#!/bin/sh\n[ "$1" = --help ]\n',
    new: '#!/bin/sh\n[ "$1" = --help ] || { [ "$1 $2" = "--pdeathsig KILL" ] && shift 2 && exec "$@"; }\n',
  });
  const [missing, old, recent] = ['missing', 'old', 'new'].map((name) => join(folder, name));
  for (const path of [old, recent]) chmodSync(path, 0o755);
  expect(deathSignalPrefix([missing, old])).toEqual([]);
  expect(deathSignalPrefix([missing, old, recent])).toEqual([recent, '--pdeathsig', 'KILL']);
});

const WORKER = `
require('fs').writeFileSync(__dirname + '/' + process.argv[3], JSON.stringify([process.argv[2], process.env.SNF_TICKET, process.env.NODE_EXTRA_CA_CERTS]));
if (process.argv[2] !== 'snf-manager') setInterval(() => {}, 1000);`;

test('a child gets its role and ticket, extra certificates only if it speaks TLS, and each way of ending is reported once', async () => {
  const folder = scratch({ 'worker.cjs': WORKER, 'ca.pem': rootCertificates[0] });
  vi.stubEnv('NODE_EXTRA_CA_CERTS', join(folder, 'ca.pem'));
  onTestFinished(() => void vi.unstubAllEnvs());
  const exits = [];
  const options = { workerPath: join(folder, 'worker.cjs') };
  const launcher = new LocalLauncher(options, { handleExit: (id) => exits.push(id) });
  onTestFinished(() => launcher.close());
  const ticket = (id) => ({ id, contact: '', secret: 'ab' });
  for (const [id, role] of [
    [1, 'manager'],
    [2, 'unit'],
    [3, 'logger'],
  ])
    launcher.start({ role, unit: id, ticket: ticket(id), speaksTls: role === 'unit' });
  const seenBy = (id) => vi.waitFor(() => JSON.parse(readFileSync(join(folder, `${id}`), 'utf8')), 30_000);
  expect(await seenBy(2)).toEqual(['snf-unit', JSON.stringify(ticket(2)), join(folder, 'ca.pem')]);
  expect(await seenBy(3)).toEqual(['snf-logger', JSON.stringify(ticket(3)), null]);
  await vi.waitFor(() => expect(exits).toEqual([1]), 30_000);
  launcher.stop(2);
  await vi.waitFor(() => expect(exits).toEqual([1, 2]), 30_000);
  await launcher.close();
  expect(exits).toEqual([1, 2, 3]);
});

test.runIf(process.platform === 'linux')(
  'a killed child is seen to end at once, and a stopped one is not',
  async () => {
    const folder = scratch({ 'worker.cjs': WORKER });
    const options = { workerPath: join(folder, 'worker.cjs') };
    const launcher = new LocalLauncher(options, { handleExit() {} });
    onTestFinished(() => launcher.close());
    launcher.start({ role: 'unit', unit: 1, ticket: { id: 1, contact: '', secret: 'ab' } });
    await vi.waitFor(() => readFileSync(join(folder, '1')), 30_000);
    const pid = Number(launcher.placeOf(1));
    expect(launcher.isEnding(1)).toBe(false);
    process.kill(pid, 'SIGSTOP');
    expect(launcher.isEnding(1)).toBe(false);
    process.kill(pid, 'SIGKILL');
    // With no turn of the event loop, so that the child is not reaped.
    const untilMs = performance.now() + 10_000;
    while (!launcher.isEnding(1) && performance.now() < untilMs);
    expect(launcher.isEnding(1)).toBe(true);
  },
);
