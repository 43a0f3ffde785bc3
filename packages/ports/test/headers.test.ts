import { buildFrame, checksumsAreValid, LinkType } from '@snf/packet';
import { finishOffloadedChecksum, PacketView, TunnelResult, TunnelView } from '@snf/packet/internal';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { geneve, gwlbOptions, INNER, option, vxlan } from './support/tunnel.ts';

const frame = buildFrame({ src: '10.0.0.1', dst: '192.0.2.1', payload: 'hello' });
const viewOf = (bytes: Uint8Array) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

describe('tunnel headers', () => {
  it('finds the frame behind any options', () => {
    const options = fc.array(
      fc.nat(10).map((words) => option(0xffff, 1, 'ab'.repeat(words * 4))),
      { maxLength: 5 },
    );
    fc.assert(
      fc.property(fc.nat(2 ** 24 - 1), options, fc.constantFrom(INNER.ethernet, INNER.ipv4), (vni, all, inner) => {
        const datagram = geneve(vni, inner, all, frame);
        const tunnel = new TunnelView();
        expect(tunnel.parseGeneve(viewOf(datagram), 0, datagram.length)).toBe(TunnelResult.frame);
        expect(tunnel).toEqual({
          vni,
          frameAt: 8 + Buffer.concat(all).length,
          linkType: inner === INNER.ethernet ? LinkType.ethernet : LinkType.raw,
          endpointIdAt: -1,
          unknownCriticalOption: 0,
        });
      }),
    );
  });

  it.for([
    [0x0102, 0x80, TunnelResult.criticalOption],
    [0x0000, 0x80, TunnelResult.criticalOption],
    [0x0108, 0x80, TunnelResult.criticalOption],
    [0x0108, 0x84, TunnelResult.criticalOption],
    [0x0109, 0x81, TunnelResult.criticalOption],
    [0x0102, 0x7f, TunnelResult.frame],
    [0x0108, 0x81, TunnelResult.frame],
    [0x0108, 0x82, TunnelResult.frame],
    [0x0108, 0x83, TunnelResult.frame],
  ])('judges an option of class %i and type %i by its own critical bit', ([optionClass, type, result]) => {
    const options = [option(1, 1, ''), option(optionClass, type, '11'.repeat(8)), option(1, 2, '')];
    for (const headerFlags of [0, 0x40]) {
      const datagram = geneve(1, INNER.ipv4, options, frame).fill(headerFlags, 1, 2);
      const tunnel = new TunnelView();
      expect(tunnel.parseGeneve(viewOf(datagram), 0, datagram.length)).toBe(result);
      expect(tunnel.endpointIdAt).toBe(optionClass === 0x0108 && type === 0x81 ? 16 : -1);
    }
  });

  it('never reads or points outside a damaged datagram', () => {
    const samples = [vxlan(7, frame), geneve(0, INNER.ipv4, gwlbOptions('11'.repeat(8), '22334455'), frame)];
    const edits = fc.array(fc.tuple(fc.nat(44), fc.nat(255)), { maxLength: 4 });
    const damaged = fc.tuple(fc.constantFrom(...samples), edits, fc.nat(90)).map(([sample, changes, length]) => {
      const bytes = Uint8Array.from(sample);
      for (const [at, value] of changes) bytes[at] = value;
      return bytes.subarray(0, length);
    });
    const parsers = fc.constantFrom('parseVxlan' as const, 'parseGeneve' as const);
    fc.assert(
      fc.property(fc.oneof(damaged, fc.uint8Array({ maxLength: 300 })), parsers, (bytes, parse) => {
        const tunnel = new TunnelView();
        if (tunnel[parse](viewOf(bytes), 0, bytes.length) !== TunnelResult.frame) return true;
        return tunnel.frameAt >= 8 && tunnel.frameAt + 14 <= bytes.length && tunnel.endpointIdAt + 8 <= tunnel.frameAt;
      }),
      { numRuns: 10_000 },
    );
  });
});

describe('offloaded checksums', () => {
  it('finishes those that hold the pseudo-header sum, and no others', () => {
    const protocols = fc.constantFrom('tcp' as const, 'udp' as const);
    fc.assert(
      fc.property(fc.boolean(), protocols, fc.uint8Array({ maxLength: 200 }), (isIpv4, protocol, payload) => {
        const [src, dst] = isIpv4 ? ['10.0.0.1', '192.0.2.1'] : ['2001:db8::1', '2001:db8::ffff'];
        const bytes = buildFrame({ src, dst, protocol, payload });
        const view = viewOf(bytes);
        const packet = new PacketView();
        packet.parse(bytes, view, 0, bytes.length, bytes.length, LinkType.ethernet);
        expect(finishOffloadedChecksum(packet)).toBe(false);

        let sum = packet.protocol + payload.length + (protocol === 'tcp' ? 20 : 8);
        for (let at = packet.srcAddressAt; at < packet.transportAt; at += 2) sum += view.getUint16(at);
        fc.pre(view.getUint16(packet.checksumAt) !== sum % 0xffff);
        view.setUint16(packet.checksumAt, (sum % 0xffff) + 1);
        expect(finishOffloadedChecksum(packet)).toBe(false);
        view.setUint16(packet.checksumAt, sum % 0xffff);
        expect(finishOffloadedChecksum(packet)).toBe(true);
        expect(checksumsAreValid(bytes)).toBe(true);
      }),
    );
  });
});
