import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { jsonLines } from '../test/support/service.ts';
import { scratch } from '../test/support/snf.ts';
import { example } from './support/examples.ts';
import { BACKENDS, CLIENT, curl, NAT, startLab, VIP } from './support/lab.ts';
import { waitFor } from './support/wait.ts';

const CURL_COULD_NOT_CONNECT = 7;

/** Prints each query, and returns it as an answer without records. */
const DNS_SERVER = `
const socket = dgram.createSocket('udp4').on('message', (query, { port, address }) => {
  console.log(query.toString('latin1'));
  query[2] |= 0x80;
  socket.send(query, port, address);
}).bind(53, () => console.log('listening'));`;

const configWith = (config: object) => join(scratch({ 'snf.json': JSON.stringify(config) }), 'snf.json');

it.for(['vxlan', 'tun'] as const)('answers curl, dig and ping in front of nat, over %s', async (mode, { skip }) => {
  const lab = startLab(mode, skip);
  const chain = (weight: number) => ({
    nf: [
      { use: 'firewall', rules: [`reject tcp to ${BACKENDS[1]} port 80`, `accept from ${CLIENT}`] },
      { use: example('dns-blocklist'), names: ['ads.example'] },
      { use: 'lb', vip: `${VIP}:80`, backends: [{ address: BACKENDS[0], weight }] },
      NAT,
    ],
  });
  const config = configWith(chain(0));
  const dns = lab.start('server', process.execPath, '--eval', DNS_SERVER);
  const [service] = await Promise.all([lab.serve('-c', config), lab.webServer()]);
  await waitFor('the DNS server', () => dns.stdout().includes('listening'));
  const curlStatus = async (address: string) => (await lab.run('client', ...curl(`http://${address}/`))).status;

  // The server listens on both addresses, and a dropped SYN would end in a timeout.
  expect(await curlStatus(BACKENDS[0])).toBe(0);
  expect(await curlStatus(BACKENDS[1])).toBe(CURL_COULD_NOT_CONNECT);
  expect(await curlStatus(VIP)).toBe(CURL_COULD_NOT_CONNECT);
  // One SYN each: neither had to be sent again.
  expect(
    (await service.until('two drops', ({ counters }) => counters.packets.dropped >= 2)).counters.packets.dropped,
  ).toBe(2);

  const ping = await lab.run('client', 'ping', '-n', '-c', '2', '-i', '0.02', '-w', '10', '-s', '1472', VIP);
  expect(ping.status, ping.stdout).toBe(0);
  expect(ping.stdout).not.toMatch(/DUP|wrong data|DIFFERENT|truncated|BAD/);

  const dig = async (...args: string[]) => (await lab.run('client', 'dig', '-r', `@${BACKENDS[0]}`, ...args)).stdout;
  const [edns, plain] = [await dig('Tracker.ADS.example', '+dnssec'), await dig('ads.example', '+noedns')];
  expect(edns).toMatch(/status: NXDOMAIN.*EDNS: version: 0, flags: do;.*;Tracker\.ADS\.example\./s);
  expect(plain).toMatch(/status: NXDOMAIN.*ADDITIONAL: 0/s);
  expect(edns + plain).not.toMatch(/warning|malformed|mismatch/i);
  expect(await dig('news.example')).toContain('status: NOERROR');
  await waitFor('the server to print the query', () => dns.stdout().includes('news'));
  expect(dns.stdout()).not.toMatch(/ads/i);

  writeFileSync(config, JSON.stringify(chain(1)));
  service.program.child.kill('SIGHUP');
  await service.until('the reload', ({ reloads }) => reloads.done === 1);
  expect(await curlStatus(VIP)).toBe(0);
});

it("holds a host's quota to the byte over many connections, while units are killed", async ({ skip }) => {
  const [LIMIT, ROUNDS, CONNECTIONS] = [400_000, 3, 60];
  const lab = startLab('vxlan', skip);
  const config = configWith({
    nf: [{ use: example('host-quota'), limit: LIMIT }],
    units: { min: 2 },
    assigner: 'round-robin',
  });
  const events = join(config, '../events.jsonl');
  const [service] = await Promise.all([lab.serve('-c', config, '--events', events), lab.webServer()]);
  const fetchMany = (count: number) => {
    const flags = ['--parallel', '--parallel-immediate', '--parallel-max', '8', '--header', 'Connection: close'];
    return lab.start('client', ...curl(`http://${BACKENDS[0]}/[1-${count}]`, 60), ...flags);
  };

  for (let round = 1; round <= ROUNDS; round++) {
    const { processes, units } = await service.until('two units', ({ units }) => units.length >= 2);
    const victim = processes.find(({ role, id }) => role === 'unit' && id === units[0].id);
    const fetching = fetchMany(CONNECTIONS);
    fetching.child.stdout.once('data', () => process.kill(Number(victim.place), 'SIGKILL'));
    expect((await fetching.done).status, fetching.stderr()).toBe(0);
    await service.until('the recovery', ({ counters }) => counters.recoveries.unit >= round);
  }
  const last = fetchMany(1000);
  await waitFor('the quota to run out', () => readFileSync(events, 'utf8').endsWith('\n'));
  await service.until('more drops', ({ counters }) => counters.packets.dropped > 8);
  await last.stop('SIGKILL');
  await service.stop();

  // The kernels at the two ends count the IP bytes that arrived, and nothing reaches them but through the NF.
  let arrived = 0;
  for (const role of ['client', 'server'] as const) {
    const { stdout } = await lab.run(role, 'grep', '^IpExt:', '/proc/net/netstat');
    const [names, values] = stdout.split('\n').map((line) => line.split(' '));
    arrived += Number(values[names.indexOf('InOctets')]);
  }
  expect(jsonLines(readFileSync(events, 'utf8')).map(({ data }) => data)).toEqual([
    { host: CLIENT, passedBytes: arrived },
  ]);
  expect(arrived).toBeLessThanOrEqual(LIMIT);
  expect(arrived).toBeGreaterThan(LIMIT - 1500);
});
