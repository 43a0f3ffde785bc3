import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { scratch } from '../test/support/snf.ts';
import { BACKENDS, CLIENT, curl, NAT, PUBLIC, startLab, VIP } from './support/lab.ts';
import { waitFor } from './support/wait.ts';

type Lab = ReturnType<typeof startLab>;

function configWith(nf: object, files: Record<string, string> = {}): string {
  return join(scratch({ 'snf.json': JSON.stringify({ nf: [nf] }), ...files }), 'snf.json');
}

async function expectPing(lab: Lab, address: string) {
  // The largest that fits the link, and then one that travels in fragments.
  for (const size of ['1472', '4000']) {
    const ping = await lab.run('client', 'ping', '-n', '-c', '3', '-i', '0.02', '-w', '10', '-s', size, address);
    expect(ping.status, ping.stdout).toBe(0);
    expect(ping.stdout).toContain(`bytes from ${address}:`);
    expect(ping.stdout).not.toMatch(/DUP|wrong data|DIFFERENT/);
  }
}

async function endsSeenByServer(lab: Lab, address: string, connections: number) {
  const url = `http://${address}/[1-${connections}]`;
  const got = await lab.run('client', ...curl(url), '--header', 'Connection: close', '--write-out', '\n');
  expect(got.status, got.stderr).toBe(0);
  const lines = got.stdout.trim().split('\n');
  expect(lines).toHaveLength(connections);
  return lines.map((line) => JSON.parse(line));
}

/** Moves data both ways at once, and gives the address that the server saw. */
async function iperf(lab: Lab, address: string): Promise<string> {
  const server = lab.start('server', 'iperf3', '--server', '--version4', '--one-off', '--forceflush');
  await waitFor('iperf3 to listen', () => server.stdout().includes('listening'));
  const flags = ['--bidir', '--time', '1', '--bitrate', '50M', '--json'];
  const client = await lab.run('client', 'timeout', '20', 'iperf3', '--client', address, ...flags);
  expect(client.status, client.stdout).toBe(0);
  const { end } = JSON.parse(client.stdout);
  expect(end.sum_received.bytes).toBeGreaterThan(0);
  expect(end.sum_received_bidir_reverse.bytes).toBeGreaterThan(0);
  return (await server.done).stdout.match(/Accepted connection from ([\d.]+)/)?.[1] ?? '';
}

describe.for(['vxlan', 'tun'] as const)('over %s', (mode) => {
  it('carries ping, curl and iperf3 through nat', async ({ skip }) => {
    const lab = startLab(mode, skip);
    const [service] = await Promise.all([lab.serve('-c', configWith(NAT)), lab.webServer()]);
    await expectPing(lab, BACKENDS[0]);
    expect(await endsSeenByServer(lab, BACKENDS[0], 1)).toEqual([{ from: PUBLIC, to: BACKENDS[0] }]);
    expect(await iperf(lab, BACKENDS[0])).toBe(PUBLIC);
    expect((await service.status()).counters.packets).toMatchObject({ lost: 0, nfErrors: 0 });
  });

  it('carries ping, curl and iperf3 through lb', async ({ skip }) => {
    const lab = startLab(mode, skip);
    const config = configWith({ use: 'lb', vip: VIP, backends: BACKENDS });
    const [service] = await Promise.all([lab.serve('-c', config), lab.webServer()]);
    await expectPing(lab, VIP);
    const ends = await endsSeenByServer(lab, VIP, 40);
    expect(new Set(ends.map(({ to }) => to))).toEqual(new Set(BACKENDS));
    expect(new Set(ends.map(({ from }) => from))).toEqual(new Set([CLIENT]));
    expect(await iperf(lab, VIP)).toBe(CLIENT);
    expect((await service.status()).counters.packets).toMatchObject({ lost: 0, nfErrors: 0 });
  });
});

it('lets the ids drop a matching request and pass another', async ({ skip }) => {
  const lab = startLab('vxlan', skip);
  const rule = 'drop tcp any any -> any 80 (msg:"private"; flow:to_server,established; content:"/private"; sid:7;)';
  const config = configWith({ use: 'ids', rules: ['local.rules'] }, { 'local.rules': rule });
  const events = join(config, '../events.jsonl');
  const [service, server] = await Promise.all([lab.serve('-c', config, '--events', events), lab.webServer()]);

  const blocked = lab.start('client', ...curl(`http://${BACKENDS[0]}/private`, 60));
  // The second drop is the client's retransmission.
  await service.until('two drops', ({ counters }) => counters.packets.dropped >= 2);
  const passed = await lab.run('client', ...curl(`http://${BACKENDS[0]}/public`));
  expect(passed.status, passed.stderr).toBe(0);
  await waitFor('the server to log the request', () => server.stdout().includes('/public'));
  expect(server.stdout()).not.toContain('/private');
  expect(blocked.stdout()).toBe('');

  const [, line] = await waitFor('the alert', () => readFileSync(events, 'utf8').match(/^(.*)\n/) ?? undefined);
  expect(JSON.parse(line).data).toMatchObject({ src_ip: CLIENT, alert: { signature_id: 7, action: 'blocked' } });
});

it('finishes checksums that were left to offload, and names a cure that works', async ({ skip }) => {
  const lab = startLab('vxlan', skip);
  const setOffload = async (state: string) =>
    expect((await lab.run('router', 'ethtool', '-K', 'vx0', 'tx', state)).status).toBe(0);
  await setOffload('on');
  const [service] = await Promise.all([lab.serve('-c', configWith(NAT)), lab.webServer()]);
  expect(await endsSeenByServer(lab, BACKENDS[0], 1)).toEqual([{ from: PUBLIC, to: BACKENDS[0] }]);
  await waitFor('the warning', () => /ethtool -K \S+ tx off/.test(service.program.stderr()));

  await setOffload('off');
  expect(await iperf(lab, BACKENDS[0])).toBe(PUBLIC);
});
