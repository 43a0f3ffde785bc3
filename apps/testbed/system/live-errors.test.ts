import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { CLI } from '../test/support/snf.ts';
import { BACKENDS, LAB_SCRIPT, startLab } from './support/lab.ts';

const SERVE = [process.execPath, CLI, 'serve', '--nf', 'nat'];

function expectOneLine(run: { status: number | null; stdout: string; stderr: string }, ...parts: RegExp[]) {
  expect([1, 2], run.stderr).toContain(run.status);
  expect(run.stdout).toBe('');
  expect(run.stderr.trimEnd().split('\n')).toHaveLength(1);
  for (const part of parts) expect(run.stderr).toMatch(part);
}

describe('snf serve', () => {
  it('says in one line that a port is in use', async ({ skip }) => {
    const lab = startLab('vxlan', skip);
    const first = await lab.serve('--nf', 'nat');
    const second = (tunnel: string, admin: string) =>
      lab.run('nf', ...SERVE, '--vxlan', tunnel, '--peer', '100.64.0.1/32', '--admin', admin);
    expectOneLine(await second('100.64.0.2:4789', '127.0.0.1:9101'), /100\.64\.0\.2:4789/, /in use/);
    expectOneLine(await second('100.64.0.2:4790', '127.0.0.1:9100'), /127\.0\.0\.1:9100/, /in use/);
    expect((await first.status()).state).toBe('ready');
  });

  it('says in one line that TUN needs a permission', async ({ skip }) => {
    const lab = startLab('tun', skip);
    const withoutNetAdmin = ['setpriv', '--bounding-set', '-net_admin', '--inh-caps', '-net_admin'];
    expectOneLine(await lab.run('nf', ...withoutNetAdmin, ...SERVE, '--tun', 'snf1'), /snf1/, /CAP_NET_ADMIN/);
  });
});

describe('lab.sh', () => {
  const labSh = (...args: string[]) => spawnSync(LAB_SCRIPT, args, { encoding: 'utf8' });

  it.for(['vxlan', 'tun'] as const)('passes nothing around the NF over %s', async (mode, { skip }) => {
    const lab = startLab(mode, skip);
    expect((await lab.run('client', 'ping', '-c', '1', '-W', '5', '10.0.0.1')).status).toBe(0);
    expect((await lab.run('client', 'ping', '-c', '1', '-W', '0.3', BACKENDS[0])).status).toBe(1);
  });

  it('prints flags that snf takes', async ({ skip }) => {
    const lab = startLab('vxlan', skip);
    const chains = lab.instructions.match(/--nf .*/g) ?? [];
    expect(chains).toHaveLength(2);
    for (const flags of chains) await (await lab.serve(...flags.replaceAll("'", '').split(' '))).stop();
  });

  it('leaves a lab alone when its prefix is used again, and goes down twice', ({ skip }) => {
    const { prefix } = startLab('tun', skip);
    const present = () =>
      ['client', 'router', 'server', 'nf'].filter((role) => existsSync(`/run/netns/${prefix}-${role}`));
    expectOneLine(labSh('up', 'tun', prefix), /exists already/);
    expect(present()).toHaveLength(4);
    for (let turn = 0; turn < 2; turn++) expect(labSh('down', prefix)).toMatchObject({ status: 0, stderr: '' });
    expect(present()).toEqual([]);
  });

  it('refuses bad usage', () => {
    expect(labSh('up', 'gre')).toMatchObject({ status: 2, stderr: expect.stringContaining('Usage:') });
    expectOneLine(labSh('down', 'a/b'), /prefix "a\/b"/);
  });
});
