import { networkInterfaces } from 'node:os';
import { buildFrame } from '@snf/packet';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { loadLibc } from '../src/libc.ts';
import type { LiveBatch } from '../src/port.ts';
import { TunnelPort } from '../src/tunnel/port.ts';
import { geneve, gwlbOptions, INNER, udpPeer, vxlan } from './support/tunnel.ts';

const frame = (payload: string) => buildFrame({ src: '10.0.0.1', dst: '192.0.2.1', payload });
const made = (bytes: Uint8Array) => ({ bytes, wireLength: bytes.length });
const until = (check: () => void) => vi.waitFor(check, { interval: 2, timeout: 20_000 });
const hasIpv6 = Object.values(networkInterfaces()).some((all) => all?.some(({ address }) => address === '::1'));

/** A port whose peer is on 127.0.0.2. */
function open(libc, number: number, overrides = {}) {
  const batches: LiveBatch[] = [];
  const ingress = { kind: 'vxlan', address: '127.0.0.1', port: number, peers: ['127.0.0.2'], mode: 'inline' } as const;
  const port = new TunnelPort(
    { ...ingress, ...overrides },
    { warn() {}, receive: (batch) => batches.push(batch) },
    libc,
  );
  onTestFinished(() => port.close());
  return { port, batches };
}

/** A port that holds one datagram from its peer. */
async function holding(libc, datagram: Uint8Array, overrides: Record<string, unknown> = {}) {
  const [peer, sender] = [await udpPeer('127.0.0.2'), await udpPeer('127.0.0.2')];
  const { port, batches } = open(libc, peer.port, overrides);
  sender.socket.send(datagram, peer.port, '127.0.0.1');
  await until(() => expect(batches).toHaveLength(1));
  async function replies(count: number, from = port) {
    from.flush();
    await until(() => expect(peer.heard).toHaveLength(count));
    return peer.heard.map(({ bytes }) => bytes.toString('hex'));
  }
  return { port, batch: batches[0], peer, sender, replies };
}
const hex = (datagrams: Buffer[]) => datagrams.map((datagram) => datagram.toString('hex'));

describe.for(process.platform === 'linux' ? ['with', 'without'] : [])('made frames %s koffi', (how) => {
  const libcFor = (wanted = how === 'with') => (wanted ? loadLibc() : undefined);

  it('leave in order with the released packets, under their tunnel header', async () => {
    const { port, batch, replies } = await holding(await libcFor(), vxlan(7, frame('came')));
    const route = port.routeOf(batch, 0).slice();
    const frames = Array.from({ length: 300 }, (_, at) => frame(`${at}`.padEnd(at < 100 ? 900 : 3)));
    port.replace(batch, 0, made(frames[0]));
    port.release(batch, 0);
    for (const each of frames.slice(1, 200)) port.send(batch, 0, made(each));
    port.recycle(batch);
    for (const each of frames.slice(200)) port.sendOn(route, made(each));
    expect(await replies(301)).toEqual(hex(frames.toSpliced(1, 0, frame('came')).map((each) => vxlan(7, each))));
  });

  it("keep a balancer's options and source port, name their IP version, and keep to its MTU", async () => {
    const options = gwlbOptions('00000000000000ab', '0000cafe');
    const came = geneve(0, INNER.ipv4, options, frame('came'));
    const { port, batch, peer, sender, replies } = await holding(await libcFor(), came, {
      kind: 'geneve',
      mode: 'gwlb',
    });
    const [ipv6, largest] = [buildFrame({ src: 'fd00::1', dst: 'fd00::2' }), frame('x'.repeat(8472))];
    expect([
      port.replace(batch, 0, made(ipv6.subarray(14))),
      port.send(batch, 0, made(frame('x'.repeat(8473)).subarray(14))),
      port.sendOn(port.routeOf(batch, 0), made(largest.subarray(14))),
    ]).toEqual([true, false, true]);
    expect(await replies(2)).toEqual(
      hex([geneve(0, INNER.ipv6, options, ipv6), geneve(0, INNER.ipv4, options, largest)]),
    );
    expect([port.namesTenants, ...peer.heard.map((each) => each.port)]).toEqual([true, sender.port, sender.port]);
  });

  it('are addressed to a device that addressed itself, also after its packet was released', async () => {
    const came = frame('came').copyWithin(6, 0, 6);
    const { port, batch, replies } = await holding(await libcFor(), vxlan(7, came));
    port.release(batch, 0);
    const released = batch.bytes.subarray(batch.offsets[0], batch.offsets[0] + came.length);
    const answer = Buffer.concat([released.subarray(6, 12), released.subarray(0, 6), released.subarray(12)]);
    port.send(batch, 0, made(answer));
    const [first, second] = await replies(2);
    expect(first).not.toBe(hex([vxlan(7, came)])[0]);
    expect(second).toBe(first);
  });

  it('may always be as long as the packet that came', async () => {
    const came = frame('x'.repeat(9000));
    const tunnel = { kind: 'geneve', mode: 'gwlb' };
    const { port, batch } = await holding(await libcFor(), geneve(0, INNER.ethernet, [], came), tunnel);
    expect([came, frame('x'.repeat(9001))].map((each) => port.replace(batch, 0, made(each)))).toEqual([true, false]);
  });

  it('fit one datagram on loopback', async () => {
    const { port, batch, replies } = await holding(await libcFor(), vxlan(7, frame('came')));
    const [largest, over] = [0, 1].map((more) => frame('x'.repeat(65_535 - 36 - 42 + more)));
    expect([over, largest].map((each) => port.send(batch, 0, made(each)))).toEqual([false, true]);
    expect(await replies(1)).toEqual(hex([vxlan(7, largest)]));
  });

  it.for(['127.0.0.1', '::ffff:127.0.0.1'])(
    'take a route that was saved by another kind of socket on %s',
    async (address, { skip }) => {
      if (address.includes(':') && !hasIpv6) skip();
      const { port, batch, peer, replies } = await holding(await libcFor(), vxlan(7, frame('came')), { address });
      const route = port.routeOf(batch, 0).slice();
      await port.close();
      const stale = [];
      for (const overrides of [{ peers: ['127.0.0.3'] }, { kind: 'geneve' }, { mode: 'mirror' }]) {
        const other = open(await libcFor(), peer.port, overrides).port;
        other.sendOn(route, made(frame('never')));
        other.flush();
        stale.push(other.discards().staleRoute);
        await other.close();
      }
      expect(stale).toEqual([1, 1, 0]);
      const next = open(await libcFor(how !== 'with'), peer.port, { address: '127.0.0.1' }).port;
      next.sendOn(route, made(frame('tick')));
      await replies(1, next);
      await next.close();
      const last = open(await libcFor(how !== 'with'), peer.port, { address }).port;
      last.sendOn(route, made(frame('tock')));
      expect(await replies(2, last)).toEqual(hex([vxlan(7, frame('tick')), vxlan(7, frame('tock'))]));
    },
  );
});
