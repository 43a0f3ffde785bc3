import { openPort } from '@snf/ports';
import { MessageKind, RecordAt } from '@snf/ports/internal';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { geneve, gwlbOptions, INNER, udpPeer, vxlan } from '../../ports/test/support/tunnel.ts';
import { writeSeal } from '../src/route/seal.ts';
import { frame, functionAt, message, routing, socketAt, until } from './support/routing.ts';

const made = (bytes: Buffer) => ({ bytes, wireLength: bytes.length });
const upTo = (length: number) => Array.from({ length }, (_, serial) => serial);

test('a seal is SipHash-2-4', () => {
  const bytes = Buffer.from([...Array(8).fill(0), ...upTo(15)]);
  const view = new DataView(bytes.buffer, bytes.byteOffset);
  writeSeal([0x03020100, 0x07060504, 0x0b0a0908, 0x0f0e0d0c], view, 0, bytes.length);
  expect(bytes.readBigUInt64LE(0)).toBe(0xa129ca6149be45e5n);
});

// Other systems have no 127.0.0.2.
describe.runIf(process.platform === 'linux')('a router', () => {
  test('gives each function its own tenant, and counts the rest', async () => {
    const site = await routing();
    const [seven, eight] = [await site.attach('7'), await site.attach('8')];
    const [one, other] = [await functionAt(seven), await functionAt(eight)];
    const sent = upTo(9).map((serial) => vxlan(7 + (serial % 3), frame(serial)));
    sent.forEach(site.send);
    await until(() => site.peer.heard.length === 6 && site.router.discards().noFunction === 3);
    expect([one.serials, other.serials]).toEqual([
      [0, 3, 6],
      [1, 4, 7],
    ]);
    for (const { bytes } of site.peer.heard) expect(bytes).toEqual(sent[bytes.readUInt32BE(22)]);
    expect(one.batches[0].tenants[0]).toBe(7);
    expect(seven.route.counts).toEqual({ packetsIn: 3, bytesIn: 180, packetsOut: 3, bytesOut: 180, discards: {} });
  });

  test('keeps the rules of Gateway Load Balancer on a saved route, for as long as its peer is allowed', async () => {
    const site = await routing({ kind: 'geneve', mode: 'gwlb' });
    const tenant = 'vpce-00123456789abcdef';
    const packet = (length: number) => Buffer.concat([Buffer.alloc(14), Buffer.alloc(length, 0x45)]);
    const wrapped = (length: number) =>
      geneve(0, INNER.ipv4, gwlbOptions('0123456789abcdef', 'c00c1e00'), packet(length));
    const { port, batches } = await functionAt(await site.attach(tenant), false);
    const balancer = await udpPeer('127.0.0.2');
    balancer.socket.send(wrapped(40), site.peer.port, '127.0.0.1');
    await until(() => batches.length === 1);
    expect([port.namesTenants, port.tenantName(batches[0].tenants[0])]).toEqual([true, tenant]);
    expect(port.replace(batches[0], 0, made(Buffer.alloc(8501, 0x45)))).toBe(false);
    expect(port.replace(batches[0], 0, made(Buffer.alloc(8500, 0x45)))).toBe(true);
    const saved = port.routeOf(batches[0], 0).slice();
    await port.close();
    const tick = async (...lengths: number[]) => {
      const attached = await site.attach(tenant);
      const woken = await functionAt(attached);
      for (const length of lengths) woken.port.sendOn(saved, made(Buffer.alloc(length, 0x45)), 0, undefined, 0);
      await woken.port.close();
      return attached.route.counts.discards;
    };
    await site.restart();
    expect(await tick(8501, 50)).toEqual({ overMtu: 1 });
    await until(() => site.peer.heard.length === 2);
    const from = { address: '127.0.0.1', port: balancer.port };
    expect(site.peer.heard).toEqual([8500, 50].map((length) => ({ ...from, bytes: wrapped(length) })));
    await site.restart({ peers: ['127.0.0.3/32'] });
    expect(await tick(50)).toEqual({ staleRoute: 1 });
  });

  test("sends nothing on a route with any bit changed, or on another tenant's", async () => {
    const site = await routing({ peers: ['127.0.0.0/8'] });
    const [seven, eight] = [await site.attach('7'), await site.attach('8')];
    const [own, other] = [await socketAt(seven.path), await socketAt(eight.path)];
    for (const vni of [7, 8]) site.send(vxlan(vni, frame(vni)));
    await until(() => own.bodies.length + other.bodies.length === 2);
    const [record] = own.bodies;
    const forged = upTo(record.readUInt16LE(RecordAt.routeBytes) * 8).map((bit) => {
      const copy = Buffer.from(record);
      copy[RecordAt.route + (bit >> 3)] ^= 1 << (bit & 7);
      return copy;
    });
    other.socket.write(message(MessageKind.packets, other.bodies));
    await until(() => site.peer.heard.length === 1);
    for (const bad of [other.bodies[0], ...forged]) own.socket.write(message(MessageKind.packets, [bad]));
    own.socket.write(message(MessageKind.packets, [record, forged[100], forged[100]]));
    await until(() => site.peer.heard.length === 2);
    expect(site.peer.heard[1].bytes).toEqual(vxlan(7, frame(7)));
    expect(seven.route.counts).toMatchObject({ packetsOut: 1, discards: { forgedRoute: forged.length + 3 } });
  });

  test('lets any bytes close their connection at most, and bills a packet once', async () => {
    const site = await routing();
    const [seven, eight] = [await site.attach('7'), await site.attach('8')];
    const neighbour = await functionAt(eight, false);
    const first = await socketAt(seven.path);
    site.send(vxlan(7, frame(1)));
    await until(() => first.bodies.length === 1);
    const sound = Buffer.concat(upTo(3).map(() => message(MessageKind.packets, [first.bodies[0], first.bodies[0]])));
    const edits = fc.array(fc.tuple(fc.nat(sound.length - 1), fc.nat(255)), { minLength: 1, maxLength: 12 });
    for (const changes of fc.sample(edits, { seed: 19, numRuns: 150 })) {
      await seven.route.listen(seven.path);
      const bytes = Buffer.from(sound);
      for (const [at, value] of changes) bytes[at] = value;
      const { socket } = await socketAt(seven.path);
      await new Promise((resolve) => socket.end(bytes).on('close', resolve));
    }
    site.send(vxlan(8, frame(2)));
    await until(() => neighbour.serials.length === 1 && site.peer.heard.length === seven.route.counts.packetsOut);
    expect(new Set(site.peer.heard.map(({ bytes }) => bytes.toString('hex', 0, 8)))).toEqual(
      new Set(['0800000000000700']),
    );
    expect(site.warnings.join()).toContain('tenant 7 wrote what is no message');
    expect(seven.route.counts.packetsIn).toBe(1);
  });

  test('neither loses nor doubles a packet when its function falls asleep among them', async () => {
    const site = await routing();
    const seven = await site.attach('7');
    let sent = 0;
    const burst = () => {
      for (let i = 0; i < 20; i++) site.send(vxlan(7, frame(sent++)));
    };
    for (let round = 0; round < 20; round++) {
      const { port } = await functionAt(seven);
      burst();
      for (let turn = 0; turn < round % 5; turn++) await new Promise(setImmediate);
      seven.route.hold();
      await port.close();
      await seven.route.unlisten();
      seven.onWanted.mockClear();
      burst();
      await until(() => seven.onWanted.mock.calls.length > 0);
      await seven.route.listen(seven.path);
    }
    await functionAt(seven);
    await until(() => site.peer.heard.length >= sent);
    expect(site.peer.heard.map(({ bytes }) => bytes.readUInt32BE(22))).toEqual(upTo(sent));
    expect(seven.route.counts.packetsIn).toBe(sent);
  });

  test('keeps what a function is not ready for', async () => {
    const site = await routing();
    const { path, route } = await site.attach('7');
    const backlog = 400;
    for (const serial of upTo(backlog)) site.send(vxlan(7, frame(serial, 1400)));
    await until(() => route.lastPacketMs > 0);
    let [received, isBehind] = [0, true];
    const receive = ({ count }: { count: number }) => {
      received += count;
    };
    const listener = { receive, isBehind: () => isBehind, warn() {} };
    const port = await openPort({ kind: 'platform', path, tenant: '7', isMirror: false }, listener);
    await until(() => received > 0);
    for (let turn = 0; turn < 50; turn++) await new Promise(setImmediate).then(() => port.flush());
    expect(received).toBeLessThan(100);
    isBehind = false;
    port.flush();
    await until(() => received === backlog);
  });

  test('gives the newest connection what an older one did not take', async () => {
    const site = await routing();
    const seven = await site.attach('7');
    const frozen = await socketAt(seven.path);
    site.send(vxlan(7, frame(1)));
    await until(() => frozen.bodies.length === 1);
    const successor = await functionAt(seven);
    await until(() => frozen.socket.destroyed && site.peer.heard.length === 1);
    expect(successor.serials).toEqual([1]);
  });

  test('holds packets for a bounded time', async () => {
    const site = await routing();
    const seven = await site.attach('7');
    await seven.route.unlisten();
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
    try {
      await new Promise((resolve) => {
        seven.onWanted.mockImplementation(resolve);
        site.send(vxlan(7, frame(1)));
      });
      vi.advanceTimersByTime(14_000);
      expect(seven.route.counts.discards).toEqual({});
      vi.advanceTimersByTime(2000);
      expect([seven.route.counts.discards, vi.getTimerCount()]).toEqual([{ heldTooLong: 1 }, 0]);
    } finally {
      vi.useRealTimers();
    }
  });

  test.each([
    ['VXLAN', {}, (tenant: number) => `${tenant}`, vxlan],
    [
      'Gateway Load Balancer',
      { kind: 'geneve', mode: 'gwlb' } as const,
      (tenant: number) => `vpce-0000000000000000${tenant}`,
      (tenant: number, bytes: Buffer) =>
        geneve(0, INNER.ethernet, gwlbOptions(`${tenant}`.padStart(16, '0'), '00000000'), bytes),
    ],
  ])("leaves a flood with the kernel, away from a neighbour's packets: %s", async (_, settings, nameOf, wrap) => {
    const site = await routing(settings);
    const [noisy, quiet] = [await site.attach(nameOf(7)), await site.attach(nameOf(8))];
    const neighbour = await functionAt(quiet, false);
    site.send(wrap(7, frame(0)));
    await until(() => noisy.route.lastPacketMs > 0);
    // The router gets no turn meanwhile, and this is more than any of its buffers.
    const flood = 1500;
    for (let serial = 1; serial < flood; serial++) {
      site.send(wrap(7, frame(serial, 8000)));
      if (serial % 100 === 0) site.send(wrap(8, frame(serial)));
    }
    await until(() => neighbour.serials.length === 14);
    const late = await functionAt(noisy, false);
    const { discards } = noisy.route.counts;
    await until(() => late.serials.length + discards.socketOverflow === flood);
    expect(late.serials).toEqual(upTo(late.serials.length));
    expect([Object.keys(discards), site.router.discards()]).toEqual([['socketOverflow'], {}]);
  });

  test('makes a function that floods wait, and serves the others meanwhile', async () => {
    const site = await routing();
    const [seven, eight] = [await site.attach('7'), await site.attach('8')];
    const neighbour = await functionAt(eight, false);
    const { socket } = await socketAt(seven.path);
    const startMs = performance.now();
    const junk = message(MessageKind.packets, Array(256).fill(Buffer.alloc(RecordAt.route)));
    socket.write(Buffer.concat(Array(4000).fill(junk)));
    const { discards } = seven.route.counts;
    await until(() => discards.forgedRoute > 30_000);
    site.send(vxlan(8, frame(1)));
    await until(() => neighbour.serials.length === 1);
    // Its first allowance, one read beyond that, and what time has added.
    expect(discards.forgedRoute).toBeLessThan(20_000 + 14_000 + 20 * (performance.now() - startMs) + 1000);
  });

  test('refuses a port that another router has', async () => {
    const { peer } = await routing();
    await expect(routing({ port: peer.port })).rejects.toThrow('in use');
  });

  test('stops listening to a function that connects again and again', async () => {
    const site = await routing();
    const { path } = await site.attach('7');
    const connectOften = async () => {
      for (let i = 0; i < 200; i++) await socketAt(path);
    };
    await expect(connectOften()).rejects.toThrow();
    expect(site.warnings.join()).toContain('connects too often');
  });
});
