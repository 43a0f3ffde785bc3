import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { buildFrame } from '@snf/packet';
import { describe, expect, it } from 'vitest';
import { builder } from '../../../packages/capture/test/files.ts';
import { geneve, gwlbOptions, INNER, udpPeer, vxlan } from '../../../packages/ports/test/support/tunnel.ts';
import { jsonLines, until } from '../test/support/service.ts';
import { scratch, snf, startSnf } from '../test/support/snf.ts';
import { BACKENDS, startLab } from './support/lab.ts';
import { MOVE_EVERY_PACKET, outcomeOf, outputFlags } from './support/outcome.ts';
import { dissect, GOOD_CHECKSUM } from './support/tshark.ts';
import { waitFor } from './support/wait.ts';

/** Obeys each UDP payload: `grow N` resizes it, `reply N` answers it, and `tick` asks for packets later on. */
const MAKER = `
import { buildIpPacket } from '@snf/runtime';
function later(ctx, payload) {
  const { src, dst } = ctx.get('ends');
  ctx.send(buildIpPacket({ src, dst, protocol: 'udp', srcPort: 4000, dstPort: 4001, payload }));
}
export default {
  name: 'maker',
  tickEvery: () => 250_000,
  processPacket(packet, ctx) {
    const [order, size] = new TextDecoder().decode(packet.payload).split(' ');
    const bytes = new Uint8Array(Number(size ?? 0)).fill(120);
    if (order === 'grow') packet.setPayload(bytes);
    if (order === 'reply') ctx.reply({ payload: bytes });
    if (order === 'tick') ctx.put('ends', { src: packet.srcIp, dst: packet.dstIp });
  },
  tickFlow(ctx) {
    if (!ctx.get('ends') || ctx.get('hasTicked')) return;
    ctx.put('hasTicked', true);
    later(ctx, 'ticked');
  },
  endFlow(ctx) {
    if (ctx.get('ends')) later(ctx, 'the end');
  },
};`;
const NF = ['--nf', './maker.ts'];
const V4 = { src: '10.0.0.1', dst: '192.0.2.1' };
const V6 = { src: 'fd00::1', dst: 'fd00::2' };
const udp = (payload: string, ends = V4) =>
  buildFrame({ ...ends, protocol: 'udp', srcPort: 4000, dstPort: 4001, payload });

describe('made packets in a capture', () => {
  const START = 1_700_000_000;
  const [le, be] = [builder(true), builder(false)];
  const ns = (ms: number) => BigInt(START) * 10n ** 9n + BigInt(ms * 1e6);
  const FILES = {
    'maker.ts': MAKER,
    'in.pcap': Buffer.concat([
      be.header({ magic: 0xa1b23c4d }),
      be.record(START, 0, udp('tick', V6)),
      be.record(START, 100e6, udp('grow 300')),
      be.record(START, 300e6, udp('reply 20')),
    ]),
    // The flow that ticks has no interface in the second section.
    'in.pcapng': Buffer.concat([
      le.section(),
      le.interface({ resolution: 9 }),
      le.interface({ resolution: 9, linkType: 101 }),
      le.enhanced(1, ns(0), udp('tick', V6).subarray(14)),
      le.enhanced(0, ns(100), udp('grow 300')),
      be.section(),
      be.interface({ resolution: 9 }),
      be.enhanced(0, ns(300), udp('reply 20')),
    ]),
  };

  it.for(['in.pcap', 'in.pcapng'])('are sound, and the same in every engine: %s', async (input) => {
    const cwd = scratch(FILES);
    const outcomes = [];
    for (const engine of ['inline', 'cluster', 'sim']) {
      const moves = engine === 'inline' ? [] : MOVE_EVERY_PACKET;
      const run = await snf(['run', input, ...NF, '--engine', engine, ...moves, ...outputFlags(engine)], { cwd });
      outcomes.push(outcomeOf(run, cwd, engine));
    }
    expect(outcomes[0].packets).toMatchObject({ in: 3, out: 3, sent: 3 });
    expect(outcomes.slice(1)).toEqual([outcomes[0], outcomes[0]]);
    const fields = ['frame.time_epoch', 'frame.len', 'udp.srcport', 'udp.checksum.status', '_ws.malformed'];
    const ipv6Bytes = input === 'in.pcap' ? 62 : 48;
    const row = (ms, length, port = 4000) => [
      `${START}.${`${ms}`.padStart(3, '0')}000000`,
      `${length}`,
      `${port}`,
      GOOD_CHECKSUM,
    ];
    expect((await dissect(join(cwd, 'inline.pcap'), fields)).map((each) => Object.values(each).flat())).toEqual([
      row(0, ipv6Bytes + 4),
      row(100, 342),
      row(250, ipv6Bytes + 6),
      row(300, 50),
      row(300, 62, 4001),
      row(0, ipv6Bytes + 7).with(0, expect.stringMatching(`^${START}\\.`)),
    ]);
  });

  it('go through pipes and gzip, and are counted without an output', async () => {
    const cwd = scratch(FILES);
    const run = (...flags: string[]) =>
      snf(['run', '-', ...NF, '--engine', 'inline', ...flags], { cwd, input: FILES['in.pcapng'] });
    const [piped, , { stdout }] = await Promise.all([run('-o', '-'), run('-o', 'out.gz'), run('--report', 'run.html')]);
    expect(piped.bytes.includes('the end')).toBe(true);
    expect(gunzipSync(readFileSync(join(cwd, 'out.gz')))).toEqual(piped.bytes);
    expect(stdout).toMatch(/3 in, 3 out, 3 sent\nTicks +1 fired\n/);
    expect(readFileSync(join(cwd, 'run.html'), 'utf8')).toMatch(/Packets sent<.{0,30}>3</);
  });
});

describe('made packets on a port', () => {
  async function serving(kind: string, ...flags: string[]) {
    const cwd = scratch({ 'maker.ts': MAKER });
    const peer = await udpPeer('127.0.0.2');
    const ingress = [`--${kind}`, `127.0.0.1:${peer.port}`, '--peer', '127.0.0.2', '--admin', '127.0.0.1:0'];
    const service = startSnf(['serve', ...ingress, ...NF, '--json', ...flags], { cwd });
    const logged = (msg: string) => jsonLines(service.stderrSoFar()).find((line) => line.msg === msg);
    const { admin } = await waitFor('the service', () => logged('ready'));
    const get = async (path: string) => (await fetch(`http://${admin}${path}`)).text();
    return {
      peer,
      admin,
      get,
      logged,
      send: (datagram: Uint8Array) => peer.socket.send(datagram, peer.port, '127.0.0.1'),
      sent: (count: number) =>
        until(async () => expect(JSON.parse(await get('/status')).counters.packets.sent).toBe(count)),
      async stop() {
        service.child.kill('SIGTERM');
        const outcome = await service.done;
        expect(outcome.status, outcome.stderr).toBe(0);
        return outcome.json();
      },
    };
  }

  it.for([
    { kind: 'vxlan', flags: [], wrap: (frame) => vxlan(7, frame), tooLong: 65_480 },
    {
      kind: 'geneve',
      flags: ['--gwlb'],
      wrap: (frame) => geneve(0, INNER.ipv4, gwlbOptions('00000000000000ab', '0000cafe'), frame),
      tooLong: 8473,
    },
  ])('return in order through $kind, unless they are over the MTU', async ({ kind, flags, wrap, tooLong }) => {
    const { peer, admin, get, logged, send, sent, stop } = await serving(kind, ...flags);
    for (const order of ['grow 300', `grow ${tooLong}`, 'reply 20', `reply ${tooLong}`, 'tick']) send(wrap(udp(order)));
    await sent(2);
    expect(await get('/metrics')).toMatch(
      /sent_total 2\n.*unsent_total\{cause="overMtu"\} 1\n.*\{result="fired"\} [1-9]/s,
    );
    expect((await snf(['status', '--admin', admin])).stdout).toMatch(
      /4 out, 2 sent, 1 refused\n.*\nUnsent +1 overMtu\nTicks /,
    );
    const counts = { packets: { in: 5, out: 4, sent: 3, refused: 1, causes: { overMtu: 1 } }, unsent: { overMtu: 1 } };
    expect([await stop(), logged('stopped')]).toMatchObject([counts, counts]);
    await waitFor('the replies', () => peer.heard.length === 7);
    const payloadAt = wrap(udp('')).length;
    const header = wrap(udp('')).subarray(0, payloadAt - (kind === 'vxlan' ? 42 : 28));
    expect(peer.heard.map(({ bytes }) => [bytes.subarray(0, header.length), `${bytes.subarray(payloadAt)}`])).toEqual(
      ['x'.repeat(300), 'reply 20', 'x'.repeat(20), `reply ${tooLong}`, 'tick', 'ticked', 'the end'].map((text) => [
        header,
        text,
      ]),
    );
  });

  it('never leave a mirror', async () => {
    const { peer, send, sent, stop } = await serving('vxlan', '--mirror');
    for (const order of ['grow 300', 'reply 20', 'tick']) send(vxlan(7, udp(order)));
    await sent(2);
    await stop();
    peer.socket.send('last', peer.port, '127.0.0.2');
    await waitFor('the last datagram', () => peer.heard.length > 0);
    expect(`${peer.heard[0].bytes}`).toBe('last');
  });

  // A tunnel's outer headers take 50 bytes.
  it.for([
    { mode: 'vxlan', device: 'eth0', mtu: '1450' },
    { mode: 'tun', device: 'snf0', mtu: '1400' },
  ] as const)("reach a real client, up to the kernel's MTU: $mode", async ({ mode, device, mtu }, { skip }) => {
    const lab = startLab(mode, skip);
    const largest = 1400 - 28;
    execFileSync('ip', ['-n', `${lab.prefix}-nf`, 'link', 'set', device, 'mtu', mtu]);
    const service = await lab.serve('--nf', join(scratch({ 'maker.ts': MAKER }), 'maker.ts'));
    const script = `const socket = dgram.createSocket('udp4').on('message', ({ length }) => console.log(length));
      for (const size of [${largest + 1}, ${largest}]) socket.send('reply ' + size, 4001, '${BACKENDS[0]}');`;
    const client = lab.start('client', process.execPath, '--eval', script);
    await waitFor('the reply', () => client.stdout() !== '');
    expect(client.stdout()).toBe(`${largest}\n`);
    const { counters } = await service.until('the count', (status) => status.counters.packets.sent === 1);
    expect(counters.unsent).toEqual({ overMtu: 1 });
  });
});
