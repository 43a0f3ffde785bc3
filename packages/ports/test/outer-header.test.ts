import { networkInterfaces } from 'node:os';
import { buildFrame, checksumsAreValid, LinkType } from '@snf/packet';
import { PacketView } from '@snf/packet/internal';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { openPort } from '../src/index.ts';
import { rawPeer } from './support/raw-peer.ts';
import { geneve, INNER, vxlan } from './support/tunnel.ts';

const until = (check: () => void) => vi.waitFor(check, { interval: 2, timeout: 20_000 });
const hasIpv6 = Object.values(networkInterfaces()).some((all) => all?.some(({ address }) => address === '::1'));
const [NOT_ECT, ECT1, ECT0, CE] = [0, 1, 2, 3];
const DSCP = 0xb8;
const FIELDS = [NOT_ECT, ECT0, ECT1, CE];
/** Figure 4 of RFC 6040: a row for each inner field, and a column for each outer one. */
const DECAPSULATED = [
  [NOT_ECT, NOT_ECT, NOT_ECT, undefined],
  [ECT0, ECT0, ECT1, CE],
  [ECT1, ECT1, ECT1, CE],
  [CE, CE, CE, CE],
];

function viewOf(frame: Uint8Array) {
  const packet = new PacketView();
  const view = new DataView(frame.buffer, frame.byteOffset, frame.length);
  packet.parse(frame, view, 0, frame.length, frame.length, LinkType.ethernet);
  return packet;
}

function marked(ecn: number, [src, dst] = ['10.0.0.1', '192.0.2.1']) {
  const frame = buildFrame({ src, dst, payload: 'hello' });
  viewOf(frame).tos = DSCP | ecn;
  return frame;
}

/** A port that releases every frame, after `change`. */
async function echoing(from: string, overrides = {}, change = (_frame: Uint8Array) => {}) {
  const peer = rawPeer(from);
  const seen: Uint8Array[] = [];
  const ingress = { kind: 'vxlan', address: '127.0.0.1', port: peer.port, peers: [from], mode: 'inline' } as const;
  const port = await openPort(
    { ...ingress, ...overrides },
    {
      warn() {},
      receive(batch) {
        for (let i = 0; i < batch.count; i++) {
          const frame = batch.bytes.subarray(batch.offsets[i], batch.offsets[i] + batch.capturedLengths[i]);
          seen.push(frame.slice());
          change(frame);
          port.release(batch, i);
        }
        port.flush();
        port.recycle(batch);
      },
    },
  );
  onTestFinished(() => port.close());
  return { port, peer, seen };
}

describe.skipIf(process.platform !== 'linux')('the outer header', () => {
  it.for([
    ['127.0.0.1', '10.0.0.1', '192.0.2.1'],
    ['127.0.0.1', '2001:db8::1', '2001:db8::2'],
    ['::ffff:127.0.0.1', '10.0.0.1', '192.0.2.1'],
  ])('gives its ECN mark to the packet, on %s from %s', async ([address, src, dst], { skip }) => {
    if (address.includes(':') && !hasIpv6) skip();
    const { port, peer } = await echoing('127.0.0.2', { address });
    const expected: object[] = [];
    for (const [row, inner] of FIELDS.entries()) {
      for (const [column, outer] of FIELDS.entries()) {
        const ecn = DECAPSULATED[row][column];
        // Enough of each to leave as a run.
        for (let copy = 0; copy < 5; copy++) {
          peer.send(vxlan(1, marked(inner, [src, dst])), '127.0.0.1', { tos: 0x20 | outer });
          if (ecn === undefined) continue;
          expected.push({ bytes: vxlan(1, marked(ecn, [src, dst])), tos: outer === NOT_ECT ? NOT_ECT : ecn });
        }
      }
    }
    await until(() => expect(peer.heard()).toHaveLength(75));
    expect(peer.heard().map(({ bytes, tos }) => ({ bytes, tos }))).toEqual(expected);
    expect(peer.heard().every(({ bytes }) => checksumsAreValid(bytes.subarray(8)))).toBe(true);
    expect(port.discards().congestion).toBe(5);
  });

  it('drops a frame that is not IP only if it met congestion', async () => {
    const { port, peer, seen } = await echoing('127.0.0.2');
    const arp = vxlan(1, Buffer.from(marked(ECT0)).fill(6, 13, 14));
    for (const tos of [CE, ECT1]) peer.send(arp, '127.0.0.1', { tos });
    await until(() => expect(peer.heard()).toMatchObject([{ bytes: arp, tos: NOT_ECT }]));
    expect([seen.length, port.discards().congestion]).toEqual([1, 1]);
  });

  it('of a reply follows what the NFs made of the field', async () => {
    const { peer } = await echoing('127.0.0.2', {}, (frame) => {
      viewOf(frame).tos = NOT_ECT;
    });
    peer.send(vxlan(1, marked(ECT0)), '127.0.0.1', { tos: ECT0 });
    await until(() => expect(peer.heard()).toMatchObject([{ tos: NOT_ECT }]));
  });

  it('of a mirror leaves the copy as it is', async () => {
    const { peer, seen } = await echoing('127.0.0.2', { mode: 'mirror' });
    for (const ecn of [NOT_ECT, ECT0]) peer.send(vxlan(1, marked(ecn)), '127.0.0.1', { tos: CE });
    await until(() => expect(seen.map((frame) => viewOf(frame).tos)).toEqual([DSCP, DSCP | ECT0]));
  });

  it.for(['vxlan', 'geneve'])('of %s over IPv6 may have a zero checksum', async (kind, { skip }) => {
    if (!hasIpv6) skip();
    // The peer's port is taken on ::1, so borrow one that is free there.
    const toPort = rawPeer('127.0.0.2').port;
    const { peer, seen } = await echoing('::1', { kind, address: '::1', port: toPort });
    const datagram = kind === 'vxlan' ? vxlan(1, marked(ECT0)) : geneve(1, INNER.ethernet, [], marked(ECT0));
    peer.send(datagram, '::1', { toPort, tos: CE, hasChecksum: false });
    await until(() => expect(seen.map((frame) => viewOf(frame).tos)).toEqual([DSCP | CE]));
  });
});
