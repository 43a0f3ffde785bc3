import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { childrenOf } from '../test/support/processes.ts';
import { BACKENDS, NAT, PUBLIC } from './support/lab.ts';
import { functionOf, startTenantLab } from './support/lab-platform.ts';
import { waitFor } from './support/wait.ts';

/** Each end sends its standard input, and prints what it gets. */
const TALK = `(socket) => { console.log('from', socket.remoteAddress); process.stdin.pipe(socket).pipe(process.stdout); }`;
const SERVER = `net.createServer(${TALK}).listen(7000, '0.0.0.0', () => console.log('listening'))`;
const CLIENT = `const socket = net.connect(7000, '${BACKENDS[0]}', () => (${TALK})(socket))`;

/** Without the flow, this drops what the server sends, and the NAT has no mapping for it. */
const FIREWALL = { use: 'firewall', rules: ['accept tcp from 10.0.0.0/24 port 7000'] };

it('keeps an idle connection while its function sleeps, and across SIGTERM and SIGKILL', async ({ skip }) => {
  const lab = startTenantLab(skip);
  const server = lab.start('server7', process.execPath, '-e', SERVER);
  let platform = await lab.platform();
  await lab.deploy('office', 7, [FIREWALL, NAT]);
  await waitFor('the server', () => server.stdout().includes('listening'));
  const client = lab.start('client7', process.execPath, '-e', CLIENT);
  await waitFor('the connection', () => server.stdout().includes(`from ${PUBLIC}`));

  // The server speaks first: a packet from inside could open a new flow, and hide the loss of the old one.
  async function converse(text: string) {
    for (const [speaker, hearer] of [
      [server, client],
      [client, server],
    ]) {
      speaker.child.stdin.write(`${text}\n`);
      await waitFor(`"${text}"`, () => hearer.stdout().includes(text));
    }
  }
  async function restart(signal: NodeJS.Signals, ...flags: string[]) {
    await platform.program.stop(signal);
    expect(platform.program.child.exitCode, platform.program.stderr()).toBe(signal === 'SIGTERM' ? 0 : null);
    platform = await lab.platform(...flags);
  }
  const asleep = () => platform.until('the function to sleep', (now) => functionOf(now, 7).state === 'asleep');

  // No drain has saved this flow yet, so only a running function's checkpoint can bring it back.
  const functions = join(lab.dir, 'functions');
  const manifest = join(functions, readdirSync(functions)[0], 'state', 'snf-state.json');
  await waitFor('a checkpoint', () => JSON.parse(readFileSync(manifest, 'utf8')).ingresses[0]?.flows > 0);
  await restart('SIGKILL');
  await converse('after SIGKILL');

  await restart('SIGTERM', '--sleep-after', '500ms');
  await converse('after SIGTERM');

  const { wakes } = functionOf(await asleep(), 7);
  expect(childrenOf(platform.program.child.pid)).toEqual([]);
  await converse('after a sleep');
  expect(functionOf(await platform.status(), 7).wakes).toBeGreaterThan(wakes);

  await asleep();
  await restart('SIGKILL');
  await converse('after a crash in its sleep');
});
