import { networkInterfaces } from 'node:os';
import { buildFrame, checksumsAreValid, LinkType } from '@snf/packet';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { BatchPool } from '../src/batch.ts';
import { openTun } from '../src/index.ts';
import { loadLibc } from '../src/libc.ts';
import { Peers } from '../src/peers.ts';
import type { Ingress, LiveBatch } from '../src/port.ts';
import { TunnelPort } from '../src/tunnel/port.ts';
import { geneve, gwlbOptions, INNER, option, udpPeer, vxlan } from './support/tunnel.ts';

const frame = (payload: string | Uint8Array = 'hello') => buildFrame({ src: '10.0.0.1', dst: '192.0.2.1', payload });
const until = (check: () => void) => vi.waitFor(check, { interval: 2, timeout: 20_000 });
const ignore = { receive() {}, warn() {} };
const hasIpv6 = Object.values(networkInterfaces()).some((all) => all?.some(({ address }) => address === '::1'));

/** A port on 127.0.0.1 that releases every packet, and its peer on 127.0.0.2. */
async function echoingWith(libc, overrides: Partial<Exclude<Ingress, { kind: 'tun' }>> = {}) {
  const peer = await udpPeer('127.0.0.2');
  const seen: { tenant: string; linkType: number }[] = [];
  const warnings: string[] = [];
  const ingress = {
    kind: 'vxlan',
    address: '127.0.0.1',
    port: peer.port,
    peers: ['127.0.0.2'],
    mode: 'inline',
  } as const;
  const port = new TunnelPort(
    { ...ingress, ...overrides },
    {
      warn: (message) => message.includes('socket buffers') || warnings.push(message),
      receive(batch: LiveBatch) {
        for (let i = 0; i < batch.count; i++) {
          seen.push({ tenant: port.tenantName(batch.tenants[i]), linkType: batch.linkTypes[i] });
          port.release(batch, i);
        }
        port.flush();
        port.recycle(batch);
      },
    },
    libc,
  );
  onTestFinished(() => port.close());
  const send = (bytes: Uint8Array, from = peer) => from.socket.send(bytes, peer.port, overrides.address ?? '127.0.0.1');
  async function replies(count: number) {
    await until(() => expect(peer.heard).toHaveLength(count));
    return peer.heard.map(({ bytes }) => bytes);
  }
  return { port, peer, seen, warnings, send, replies };
}

// Only Linux has all of 127.0.0.0/8 without setup.
describe.for(process.platform === 'linux' ? ['with', 'without'] : [])('tunnel ports %s koffi', (how) => {
  const echoing = async (overrides = {}) => echoingWith(how === 'with' ? await loadLibc() : undefined, overrides);

  it('returns datagrams of any size in order, to the port that it listens on', async () => {
    const { send, replies, seen } = await echoing();
    const sender = await udpPeer('127.0.0.2');
    const datagrams = Array.from({ length: 60 }, (_, i) => vxlan(i, frame('x'.repeat(i === 30 ? 60_000 : i))));
    for (const datagram of datagrams) send(datagram, sender);
    expect(Buffer.concat(await replies(60)).equals(Buffer.concat(datagrams))).toBe(true);
    expect(seen.map(({ tenant }) => tenant)).toEqual(datagrams.map((_, i) => `${i}`));
  });

  it.for(['127.0.0.1', '::ffff:127.0.0.1'])(
    'keeps long runs of equal datagrams apart on %s',
    async (address, { skip }) => {
      if (address.includes(':') && !hasIpv6) skip();
      const { peer, replies } = await echoing({ address });
      const datagrams = Array.from({ length: 160 }, (_, i) => vxlan(i, frame('x'.repeat(i < 50 ? 1400 : 10))));
      for (const datagram of datagrams) peer.socket.send(datagram, peer.port, '127.0.0.1');
      expect((await replies(160)).map((reply) => reply.toString('hex'))).toEqual(
        datagrams.map((sent) => sent.toString('hex')),
      );
    },
  );

  it('changes the source MAC of a frame that a device addressed to itself', async () => {
    const { send, replies } = await echoing();
    const datagram = vxlan(1, frame());
    datagram.copy(datagram, 14, 8, 14);
    send(datagram);
    const [reply] = await replies(1);
    expect(reply.subarray(14, 20)).not.toEqual(datagram.subarray(14, 20));
    expect(reply.fill(0, 14, 20)).toEqual(datagram.fill(0, 14, 20));
  });

  it('counts what it does not take, and answers none of it', async () => {
    const { port, send, replies } = await echoing({ kind: 'geneve' });
    const good = geneve(1, INNER.ipv4, [option(1, 1, '01020304')], frame());
    const changed = (at: number, value: number) => Buffer.from(good).fill(value, at, at + 1);
    send(good, await udpPeer('127.0.0.3'));
    for (const bad of [Buffer.alloc(0), good.subarray(0, 20), changed(11, 2), changed(16, 0x65)]) send(bad);
    for (const other of [changed(1, 0x80), changed(0, 0x42), changed(3, 6), good]) send(other);
    expect(await replies(1)).toEqual([good]);
    expect(port.discards()).toMatchObject({ strangers: 1, malformed: 4, control: 1, unsupported: 2 });
  });

  it('discards an unknown critical option, and names it once', async () => {
    const { port, send, replies, warnings } = await echoing({ kind: 'geneve' });
    const [bad, good] = [0x80, 0].map((type) => geneve(1, INNER.ipv4, [option(0x102, type, '01020304')], frame()));
    for (const datagram of [bad, bad, good]) send(datagram);
    expect(await replies(1)).toEqual([good]);
    expect(port.discards().criticalOption).toBe(2);
    expect(warnings).toEqual([expect.stringContaining('class 0x0102, type 0x80')]);
  });

  it('counts what arrives during a drain', async () => {
    const { port, send, seen } = await echoing();
    port.stopReading();
    send(vxlan(1, frame()));
    await until(() => expect(port.discards().draining).toBe(1));
    expect(seen).toEqual([]);
  });

  it('sends nothing back from a mirror', async () => {
    const { port, peer, send, seen, replies } = await echoing({ mode: 'mirror' });
    send(vxlan(1, frame()));
    await until(() => expect(seen).toHaveLength(1));
    await port.close();
    peer.socket.send('last', peer.port, '127.0.0.2');
    expect((await replies(1)).map(String)).toEqual(['last']);
  });

  it('keeps both outer ports and names the endpoint behind a Gateway Load Balancer', async () => {
    const { peer, send, replies, seen } = await echoing({ kind: 'geneve', mode: 'gwlb' });
    const senders = [await udpPeer('127.0.0.2'), await udpPeer('127.0.0.2')];
    const endpoints = ['0123456789abcdef', 'f123456789abcdef'];
    const datagrams = endpoints.map((id, i) => geneve(0, INNER.ipv4, gwlbOptions(id, `0000000${i}`), frame()));
    for (const [i, datagram] of datagrams.entries()) send(datagram, senders[i]);
    expect(await replies(2)).toEqual(datagrams);
    expect(peer.heard.map(({ port }) => port)).toEqual(senders.map(({ port }) => port));
    expect(seen).toEqual(endpoints.map((id) => ({ tenant: `vpce-0${id}`, linkType: LinkType.raw })));
  });

  it('finishes offloaded checksums, and names the cure once', async () => {
    const { send, replies, warnings } = await echoing();
    const datagram = vxlan(1, frame());
    datagram.writeUInt16BE(0x0a00 + 0x0001 + 0xc000 + 0x0201 + 17 + 13, 8 + 14 + 20 + 6);
    send(datagram);
    send(datagram);
    expect((await replies(2)).map((reply) => checksumsAreValid(reply.subarray(8)))).toEqual([true, true]);
    expect(warnings).toEqual([expect.stringContaining('ethtool -K')]);
  });

  it.for([
    ['vxlan', (inner) => vxlan(1, inner)],
    ['geneve', (inner) => geneve(1, INNER.ethernet, [option(0x0200, 1, '00000000')], inner)],
  ])('cuts up a TCP segment that the sender of %s left to its card', async ([kind, wrap]) => {
    const { send, replies } = await echoing({ kind });
    const payload = Uint8Array.from({ length: 30_000 }, (_, at) => at * 7 + (at >> 8));
    const fields = { src: '10.0.0.1', dst: '192.0.2.1', protocol: 'tcp', tcpFlags: 0x10 } as const;
    const segment = Buffer.from(buildFrame({ ...fields, payload, tcpSeq: 0, ipId: 0 }));
    segment.writeUInt16BE((0x0a00 + 0x0001 + 0xc000 + 0x0201 + 6 + 20 + payload.length) % 0xffff, 14 + 20 + 16);
    send(wrap(segment));
    const packets = Array.from({ length: 21 }, (_, ipId) => {
      const tcpSeq = ipId * 1460;
      return wrap(buildFrame({ ...fields, ipId, tcpSeq, payload: payload.subarray(tcpSeq, tcpSeq + 1460) }));
    });
    expect(Buffer.concat(await replies(21)).equals(Buffer.concat(packets))).toBe(true);
  });

  it.for(['127.0.0.1', '::1'])('does not answer itself on %s', async (address, { skip }) => {
    if (address === '::1' && !hasIpv6) skip();
    const { port, send, seen, warnings } = await echoing({ address, peers: [address] });
    send(vxlan(1, frame()), await udpPeer(address));
    await until(() => expect(port.discards().ownAddress).toBe(1));
    expect([seen.length, warnings.length]).toEqual([1, 1]);
  });

  it('accounts for every datagram when the socket overflows', async () => {
    const { port, peer, seen } = await echoing({ mode: 'mirror' });
    const datagram = vxlan(1, frame(new Uint8Array(60_000)));
    for (let i = 0; i < 400; i++) peer.socket.send(datagram, peer.port, '127.0.0.1');
    await until(() => expect(port.discards().socketOverflow + seen.length).toBe(400));
    expect(port.discards().socketOverflow).toBeGreaterThan(0);
  });

  it('says why it cannot open', async () => {
    const libc = how === 'with' ? await loadLibc() : undefined;
    const openPort = async (ingress, listener) => new TunnelPort(ingress, listener, libc);
    const { port } = await udpPeer('127.0.0.1');
    const ingress = { kind: 'vxlan', address: '127.0.0.1', port, peers: [], mode: 'inline' } as const;
    await expect(openPort(ingress, ignore)).rejects.toThrow(`127.0.0.1:${port}: the port is in use`);
    await expect(openPort({ ...ingress, address: '192.0.2.77' }, ignore)).rejects.toThrow('not one of this machine');
    await expect(openPort({ ...ingress, peers: ['10.0.0.0/33'] }, ignore)).rejects.toThrow('10.0.0.0/33');
    for (const name of ['', 'a/b', 'tun%d', '..', 'a b', 'x'.repeat(16)]) {
      await expect(openTun(name)).rejects.toThrow('is not a device name');
    }
  });
});

describe.skipIf(process.platform !== 'linux')('a refused send', () => {
  /** The real calls, but `refuse` may name an error for a message of so many datagrams. */
  async function refusing(refuse: (datagrams: number) => string | undefined) {
    const libc = await loadLibc();
    let code: string | undefined;
    return echoingWith({
      ...libc,
      sendmmsg(fd, headers) {
        code = refuse(headers[6]);
        return code === undefined ? libc?.sendmmsg(fd, headers, 1, 0) : -1;
      },
      error: () => Object.assign(new Error(code), { code }),
    });
  }
  const datagrams = Array.from({ length: 300 }, (_, i) => vxlan(i, frame()));

  it('waits for room, and sends a refused run one by one, in order', async () => {
    let calls = 0;
    const { port, send, replies } = await refusing((count) => {
      if (calls++ % 50 < 3) return 'EAGAIN';
      return count > 1 ? 'EINVAL' : undefined;
    });
    for (const datagram of datagrams) send(datagram);
    expect(await replies(300)).toEqual(datagrams);
    expect(port.discards().sendFailed).toBe(0);
  });

  it('costs only its own datagram', async () => {
    let singles = 0;
    const { port, send, replies, warnings } = await refusing((count) =>
      count > 1 || singles++ === 7 ? 'EPERM' : undefined,
    );
    for (const datagram of datagrams) send(datagram);
    expect(await replies(299)).toEqual(datagrams.toSpliced(7, 1));
    expect([port.discards().sendFailed, warnings.length]).toEqual([1, 1]);
  });

  it('is counted if it still waits at the close', async () => {
    const { port, send, seen } = await refusing(() => 'EAGAIN');
    for (const datagram of datagrams) send(datagram);
    await until(() => expect(seen).toHaveLength(300));
    await port.close();
    expect(port.discards().sendFailed).toBe(300);
  });
});

describe('peers of a socket on every address', () => {
  it('are matched as IPv4 when mapped, and include this host', () => {
    const peers = new Peers(['192.0.2.77', '127.0.0.0/8', 'fe80::/10'], '::');
    const senders = ['::ffff:192.0.2.77', '::ffff:127.0.0.9', 'fe80::77%eth0', '::ffff:192.0.2.78'];
    expect(senders.map((sender) => peers.find(sender)?.isSelf)).toEqual([false, true, false, undefined]);
  });
});

describe('the batch pool', () => {
  it('fits a batch to its traffic, and reuses it only after the last hold', () => {
    const pool = new BatchPool();
    const batch = pool.take(1, 100);
    expect(batch.bytes.length).toBe(2048);
    expect(pool.take(200, 4000).offsets.length).toBeGreaterThanOrEqual(200);
    batch.holds++;
    pool.letGo(batch);
    expect(pool.take(1, 100)).not.toBe(batch);
    pool.letGo(batch);
    expect(pool.take(1, 100)).toBe(batch);
  });
});
