import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildFrame } from '@snf/packet';
import { describe, expect, it } from 'vitest';
import { udpPeer, vxlan } from '../../../packages/ports/test/support/tunnel.ts';
import { jsonLines, until } from '../test/support/service.ts';
import { scratch, snf, startSnf } from '../test/support/snf.ts';
import { captureOf, handshake, segment } from './support/cases.ts';
import { MOVE_EVERY_PACKET } from './support/outcome.ts';
import { waitFor } from './support/wait.ts';

const SERVER = '198.51.100.20:80';
const LIMIT = 'threshold:type limit, track by_src, count 1, seconds 60;';
const rule = (sid, options = '', action = 'alert') =>
  `${action} ip any any -> any any (content:"NEEDLE"; ${options} sid:${sid};)\n`;
const connection = (client) => [...handshake(client, SERVER), segment(client, SERVER, 'ack', 101, 901, 'NEEDLE')];
const datagram = (src) => buildFrame({ src, srcPort: 1, dst: '192.0.2.1', dstPort: 2, payload: Buffer.from('NEEDLE') });
const linesOf = (cwd, name) => jsonLines(readFileSync(join(cwd, name), 'utf8'));
const COUNTER = `export default { name: 'c', processPacket(packet, ctx) {
  ctx.count('a "b"');
  ctx.emit({ timestamp: 'not of the ids' });
} };`;

describe('snf run --eve', () => {
  it('alerts once for three connections of one source, and counts alike, however the flows move or units die', async () => {
    const cwd = scratch({
      'in.pcap': captureOf([1, 2, 3].flatMap((port) => connection(`10.1.2.3:3300${port}`))),
      'rules/b.rules': Buffer.from(`\ufeff${rule(1, `${LIMIT} classtype:own;`)}`.replace('\n', '\r\n'), 'utf16le'),
      'rules/._b.rules': '\0\0',
      'rules/sid-msg.map': 'no rule',
      'rules/classification.config': '# Classes\nconfig classification: own,Ours, all of it,2\n',
      'c.js': COUNTER,
      'snf.json': JSON.stringify({ nf: ['./c.js', { use: 'ids', as: 'sensor', rules: 'rules', strict: true }] }),
    });
    const run = (...flags) => snf(['run', 'in.pcap', '-c', 'snf.json', ...flags], { cwd });
    const [inline, moved] = await Promise.all([
      run('--engine', 'inline', '--eve', '-', '--events', 'events'),
      run(...MOVE_EVERY_PACKET, '--kill', 'unit@6', '--eve', 'eve', '--json'),
    ]);
    const records = linesOf(cwd, 'events').flatMap(({ nf, data }) => (nf === 'sensor' ? [data] : []));
    expect(records).toMatchObject([{ alert: { signature_id: 1, category: 'Ours, all of it', severity: 2 } }]);
    expect([jsonLines(inline.stdout), linesOf(cwd, 'eve')]).toEqual([records, records]);
    expect(inline.stderr).toMatch(/Counters +12 c\.a "b"\n/);
    expect(moved.json().counters).toEqual({ 'c.a "b"': 12 });
  });

  it('lets its keys give way in full shared tables, to its own and to those of another NF', async () => {
    const cwd = scratch({
      'in.pcap': captureOf([1, 2, 3, 4, 4, 5, 6, 1].map((host) => datagram(`10.0.0.${host}`))),
      'a.rules': rule(1, LIMIT),
      'late.js': `export default { name: 'late', processShared: (_, ctx) => ctx.put('n', 1),
        processPacket(packet, ctx) { if (packet.srcIp > '10.0.0.4') ctx.share(packet.srcIp); } };`,
    });
    const flags =
      '--nf ids,./late.js --set nf.ids.rules=a.rules --set shared.maxKeys=2 --engine inline --eve eve --json';
    const { packets, counters } = (await snf(['run', 'in.pcap', ...flags.split(' ')], { cwd })).json();
    expect([packets.out, counters, linesOf(cwd, 'eve').length]).toEqual([8, { 'ids.sharedEvicted': 7 }, 7]);
  });

  it.for([
    ['--nf firewall --set nf.firewall.rules=[] --eve eve', 'the chain has only firewall'],
    ['--nf ids --set nf.ids.rules=empty', 'this folder has no *.rules file'],
    ['--nf ids --set nf.ids.rules=rules --eve rules/a.rules', '--eve rules/a.rules'],
    ['--nf ids --set nf.ids.rules=rules --eve - --json', 'cannot both have standard output'],
  ])('refuses %s', async ([flags, cause]) => {
    const cwd = scratch({ 'in.pcap': captureOf([]), 'rules/a.rules': rule(1), 'empty/classification.config': '' });
    const { status, stderr } = await snf(['run', 'in.pcap', ...flags.split(' ')], { cwd });
    expect([status, stderr]).toEqual([2, expect.stringContaining(cause)]);
  });
});

it('serves a mirror with --eve, through a rotation and a reload of the folder', async () => {
  const cwd = scratch({ 'rules/a.rules': rule(1, LIMIT, 'drop'), 'c.js': COUNTER });
  const peer = await udpPeer('127.0.0.2');
  const flags = `--vxlan 127.0.0.1:${peer.port} --peer 127.0.0.2 --admin 127.0.0.1:0 --mirror --nf ./c.js,ids --json`;
  const service = startSnf(['serve', ...flags.split(' '), '--set', 'nf.ids.rules=rules', '--eve', 'eve'], { cwd });
  const logged = (msg) => jsonLines(service.stderrSoFar()).find((line) => line.msg === msg);
  const { admin } = await waitFor('the service', () => logged('ready'));
  const alerts = async (...sids) => {
    peer.socket.send(vxlan(7, datagram('10.0.0.1')), peer.port, '127.0.0.1');
    const expected = sids.map((sid) => ({ alert: { signature_id: sid, action: 'allowed' } }));
    await until(async () => expect(linesOf(cwd, 'eve')).toMatchObject(expected));
  };
  await alerts(1);
  renameSync(join(cwd, 'eve'), join(cwd, 'eve.1'));
  writeFileSync(join(cwd, 'rules/b.rules'), rule(2, '', 'drop'));
  service.child.kill('SIGHUP');
  await waitFor('the reload', () => logged('reloaded'));
  await alerts(2);
  expect(await (await fetch(`http://${admin}/metrics`)).text()).toContain('nf_counted_total{name="c.a \\"b\\""} 2');
  expect((await snf(['status', '--admin', admin])).stdout).toMatch(/Counters +2 c\.a "b"/);
  service.child.kill('SIGTERM');
  expect((await service.done).json()).toMatchObject({ packets: { out: 2 }, events: { written: 2, dropped: 0 } });
});
