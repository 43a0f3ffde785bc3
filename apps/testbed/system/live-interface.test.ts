import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { jsonLines, until } from '../test/support/service.ts';
import { CLI, scratch, snf } from '../test/support/snf.ts';
import { captureOf, frame } from './support/cases.ts';
import { launch, Service } from './support/lab-service.ts';

const SPY = `
const sum = (bytes) => bytes.reduce((total, byte, at) => total + (at & 1 ? byte : byte << 8), 0);
export default {
  name: 'spy',
  insideTunnels: true,
  setup: (_options, { isMirror }) => ({ isMirror }),
  processPacket(packet, ctx) {
    if (packet.dstPort < 7000 || packet.dstPort > 7009) return;
    ctx.put('seen', (ctx.get('seen') ?? 0) + 1);
    const { dstPort, vlanId, payloadLength } = packet;
    const isSound = (sum(packet.ipPacket.subarray(12)) + packet.protocol + packet.ipPayload.length) % 0xffff === 0;
    ctx.emit({ dstPort, vlanId, payloadLength, isSound, seen: ctx.get('seen'), ...ctx.config });
    return 'reject';
  },
};`;

const upload = (host: string, port: number) => `
net.createServer((socket) => socket.resume().on('end', () => process.exit())).listen(${port}, '${host}', () => console.log('up'))`;

let labs = 0;

/** Two namespaces, joined by a veth whose ends are both named span. */
function startLab(skip: (reason: string) => never) {
  const [near, far] = ['near', 'far'].map((role) => `snf-span-${process.pid}-${labs++}-${role}`);
  if (spawnSync('ip', ['netns', 'add', near]).status !== 0) skip('needs network namespaces');
  onTestFinished(() => void [near, far].map((name) => spawnSync('ip', ['netns', 'delete', name])));
  execFileSync('ip', ['netns', 'add', far]);
  const ip = (name: string, args: string) => execFileSync('ip', ['-n', name, ...args.split(' ')], { encoding: 'utf8' });
  const enter = (name: string) => ['ip', 'netns', 'exec', name];
  function plug() {
    ip(near, `link add span type veth peer name span netns ${far}`);
    for (const [index, name] of [near, far].entries()) {
      ip(name, `address add 10.7.0.${index + 1}/24 dev span`);
      for (const device of ['lo', 'span']) ip(name, `link set ${device} up`);
    }
  }
  plug();
  function start(name: string, ...command: string[]) {
    const program = launch([...enter(name), ...command]);
    onTestFinished(() => program.stop('SIGKILL'));
    return program;
  }
  const node = (name: string, script: string) => start(name, process.execPath, '--eval', script);
  return {
    ...{ near, far, ip, plug, start, node },
    udp: (name: string, host: string, port: number, count = 1) =>
      node(
        name,
        `const socket = dgram.createSocket('udp4').bind(5000); let left = ${count};
         const next = () => (left-- > 0 ? socket.send(Buffer.alloc(1400), ${port}, '${host}', next) : socket.close()); next()`,
      ).done,
    async serve() {
      const folder = scratch({ 'spy.js': SPY });
      const flags = ['--interface', 'span', '--nf', join(folder, 'spy.js'), '--events', join(folder, 'events.jsonl')];
      const service = new Service([process.execPath, CLI, 'serve', ...flags], 9100, enter(near));
      onTestFinished(() => service.stop());
      await service.ready();
      const events = (port: number) =>
        jsonLines(readFileSync(join(folder, 'events.jsonl'), 'utf8'))
          .map(({ data }) => data)
          .filter(({ dstPort }) => dstPort === port);
      return { service, events };
    },
  };
}

describe('snf serve --interface', () => {
  it('sees frames as they were on the wire, and sends none', async ({ skip }) => {
    if (spawnSync('tcpreplay', ['--version']).status !== 0) skip('needs tcpreplay');
    const lab = startLab(skip);
    const { events } = await lab.serve();
    expect(lab.ip(lab.near, '-details link show span')).toContain('promiscuity 1');
    const tagged = [[5], [6, 7]].map((vlanIds) => frame('10.8.0.1:1', '10.8.0.2:7000', { vlanIds }));
    const capture = join(scratch({ 'in.pcap': captureOf(tagged) }), 'in.pcap');
    await lab.start(lab.far, 'tcpreplay', '--intf1=span', capture).done;
    await until(() => expect(events(7000)).toMatchObject([{ vlanId: 5, isMirror: true }, { vlanId: 6 }]));

    for (const [index, name] of [lab.near, lab.far].entries()) {
      lab.ip(name, `link add overlay up mtu 1450 type vxlan id 5 dstport 4789 remote 10.7.0.${2 - index}`);
      lab.ip(name, `address add 10.9.0.${index + 1}/24 dev overlay`);
    }
    for (const [host, port] of [
      ['10.7.0.1', 7001],
      ['10.9.0.1', 7002],
    ] as const) {
      const server = lab.node(lab.near, upload(host, port));
      await until(() => expect(server.stdout()).toContain('up'));
      // A rejection that left would reset this connection.
      const client = await lab.node(lab.far, `net.connect(${port}, '${host}').end(Buffer.alloc(200000, 1))`).done;
      expect(client.status, client.stderr).toBe(0);
      const sizes = () => events(port).map(({ payloadLength }) => payloadLength);
      await until(() => expect(sizes().reduce((sum, size) => sum + size, 0)).toBeGreaterThanOrEqual(200_000));
      expect(Math.max(...sizes())).toBeGreaterThan(1500);
      expect(events(port).filter(({ isSound }) => !isSound)).toEqual([]);
    }
  });

  it('goes on after a takeover and when the interface comes back, and counts what the kernel drops', async ({
    skip,
  }) => {
    const lab = startLab(skip);
    const { service, events } = await lab.serve();
    const controller = async () => Number((await service.status()).processes.find(({ isLeader }) => isLeader).place);
    await lab.udp(lab.far, '10.7.0.1', 7000);
    await until(() => expect(events(7000)).toHaveLength(1));
    process.kill(await controller(), 'SIGKILL');
    await lab.udp(lab.far, '10.7.0.1', 7000);
    await until(() => expect(events(7000).map(({ seen }) => seen)).toEqual([1, 2]));

    lab.ip(lab.near, 'link set span down');
    lab.ip(lab.near, 'link set span up');
    const hears = (port: number) =>
      service.until(
        'a packet',
        () => events(port).length > 0,
        () => lab.udp(lab.far, '10.7.0.1', port),
      );
    await hears(7001);
    lab.ip(lab.near, 'link delete span');
    lab.plug();
    await hears(7002);

    const pid = await controller();
    process.kill(pid, 'SIGSTOP');
    await lab.udp(lab.far, '10.7.0.1', 9, 40_000);
    spawnSync('kill', ['-CONT', `${pid}`]);
    await service.until('drops', ({ counters }) => counters.discards.socketOverflow > 0);
  });

  it('says in one line why it cannot listen', async ({ skip }) => {
    const lab = startLab(skip);
    const serve = [process.execPath, CLI, 'serve', '--nf', 'policer', '--set', 'nf.policer.rate=1Mbps', '--interface'];
    const [missing, denied, mixed] = await Promise.all([
      lab.start(lab.near, ...serve, 'nosuch').done,
      lab.start(lab.near, 'setpriv', '--bounding-set=-net_raw', ...serve, 'span').done,
      snf(['serve', '--interface', 'nosuch', '--tun', 'snf0']),
    ]);
    expect([missing.status, denied.status, mixed.status]).toEqual([2, 2, 2]);
    expect(missing.stderr).toMatch(/^.*interface nosuch: there is none of that name.*\n$/);
    expect(denied.stderr).toMatch(/^.*interface span: permission denied.*CAP_NET_RAW\n$/);
    expect(mixed.stderr).toContain('--interface only listens');
  });
});
