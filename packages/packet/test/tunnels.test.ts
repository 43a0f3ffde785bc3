import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { buildIpPacket, ParseResult } from '../src/index.ts';
import { fitsUnder, fragmentFrame, frameUnder, linkHeaderOf, MAX_TUNNEL_DEPTH, PacketView } from '../src/internal.ts';
import { viewOf } from './frames.ts';
import { LINKS, TUNNELS, wrap } from './tunnels.ts';

const SEEDED = { seed: 18, numRuns: 400 };
const ENDS = [
  { src: '10.0.0.1', dst: '10.0.0.2' },
  { src: 'fd00::1', dst: 'fd00::2' },
];
const SPEC = { ...ENDS[0], protocol: 'tcp', srcPort: 1234, dstPort: 80, payload: 'hello' } as const;
const INNER = buildIpPacket(SPEC);
const text = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex');

function open(frame: Uint8Array, limit = MAX_TUNNEL_DEPTH, present = frame.length, wireLength = frame.length) {
  const packet = new PacketView();
  const bytes = new Uint8Array(frame.subarray(0, present));
  packet.depthLimit = limit;
  const result = packet.parse(bytes, viewOf(bytes), 0, frame.length, wireLength, 1, present);
  return Object.assign(packet, { result });
}

const nests = fc
  .record({
    names: fc.array(fc.constantFrom(...Object.keys(TUNNELS)), { maxLength: 3 }),
    link: fc.constantFrom(...Object.keys(LINKS)),
    way: fc.record({ ipv6: fc.boolean(), vlan: fc.constantFrom(0, 9) }),
    ends: fc.constantFrom(...ENDS),
    protocol: fc.constantFrom('tcp' as const, 'udp' as const),
    payload: fc.uint8Array({ minLength: 4, maxLength: 41 }),
  })
  .map(({ names, link, way, ends, ...rest }) => {
    const spec = { ...SPEC, ...ends, ...rest };
    const frameOf = (changes = {}, back = false) =>
      wrap(buildIpPacket({ ...spec, ...changes }), names, { ...way, back }, link);
    return { names, link, spec, frameOf };
  });

describe('opening', () => {
  it('finds the innermost packet', () => {
    fc.assert(
      fc.property(nests, ({ spec, frameOf }) => {
        expect(text(open(frameOf()).ipPacket)).toBe(text(buildIpPacket(spec)));
      }),
      SEEDED,
    );
  });

  it('reads a VN-Tag, and nothing else, when tunnels are closed', () => {
    expect(open(wrap(INNER, [], {}, 'vnTag'), 0)).toMatchObject({ dstPort: 80, vlanId: 5 });
    expect(open(wrap(INNER, ['vxlan']), 0).dstPort).toBe(4789);
    expect(open(wrap(INNER, [], {}, 'controlWord'), 0).result).toBe(ParseResult.nonIp);
  });

  it('stops at the greatest depth', () => {
    const nested = (depth: number) => open(wrap(INNER, Array(depth).fill('gre')));
    expect([nested(8).protocol, nested(9).protocol]).toEqual([6, 47]);
  });

  it.each(Object.keys(TUNNELS))('leaves the outer packet of %s that is cut short, too short or a fragment', (name) => {
    const frame = wrap(INNER, [name]);
    expect(open(frame.subarray(0, -5), 8, frame.length - 5, frame.length).dstPort).toBe(80);
    expect(open(frame.subarray(0, -6), 8, frame.length - 6, frame.length).srcIp).toBe('198.51.100.1');
    expect(open(wrap(INNER.subarray(0, -1), [name])).srcIp).toBe('198.51.100.1');
    expect(open(fragmentFrame(wrap(buildIpPacket({ ...SPEC, payload: 'x'.repeat(300) }), [name]), 200)[0]).srcIp).toBe(
      '198.51.100.1',
    );
  });

  it('gives copies of the outer packets', () => {
    const packet = open(wrap(INNER, ['geneve', 'grePseudowire']));
    expect([packet.outer.dstPort, packet.outer.outer.protocol, packet.outer.outer.outer]).toEqual([
      6081,
      47,
      undefined,
    ]);
    packet.outer.ttl = 1;
    expect(packet.outer.ttl).toBe(64);
  });

  it('has the inner MACs and VLAN', () => {
    expect(open(wrap(INNER, ['vxlan'], { vlan: 9 }))).toMatchObject({ srcMac: '02:aa:bb:cc:dd:01', vlanId: 9 });
    expect(open(wrap(INNER, ['gtp'])).srcMac).toBeUndefined();
  });
});

describe('a change gives the frame that would have been built so', () => {
  it('with setters, when only headers are there', () => {
    fc.assert(
      fc.property(nests, fc.nat(0xffff), ({ frameOf }, srcPort) => {
        const frame = frameOf();
        const { depth, headerLength } = open(frame);
        const packet = open(frame, depth, headerLength);
        packet.srcPort = srcPort;
        packet.finish();
        packet.ttl = 3;
        packet.finish();
        frame.set(packet.bytes.subarray(packet.changedStart, packet.changedEnd), packet.changedStart);
        expect(text(frame)).toBe(text(frameOf({ srcPort, ttl: 3 })));
      }),
      SEEDED,
    );
  });

  it('with bytes that are changed in place, in any order', () => {
    const steps = fc.array(fc.tuple(fc.constantFrom('lend', 'write', 'keep', 'set'), fc.nat(3), fc.nat(255)));
    fc.assert(
      fc.property(nests, steps, ({ spec, frameOf }, steps) => {
        const changes = { payload: spec.payload.slice(), tos: 0 };
        const packet = open(frameOf());
        for (const [step, at, byte] of steps) {
          if (step === 'lend') packet.payload[at] = byte;
          if (step === 'write') packet.writePayload(at, Uint8Array.of(byte));
          if (step === 'keep') packet.keepLent();
          else if (step === 'set') packet.tos = changes.tos = byte;
          else changes.payload[at] = byte;
        }
        const expected = buildIpPacket({ ...spec, ...changes });
        packet.finish();
        expect(text(packet.ipPacket)).toBe(text(expected));
        expect(text(packet.bytes)).toBe(text(frameOf(changes)));
      }),
      SEEDED,
    );
  });

  it.each(['greWithAll', 'vxlan'])('with a payload that no inner checksum covers, in %s', (name) => {
    const frameOf = (payload: string) => wrap(buildIpPacket({ ...ENDS[0], protocol: 253, payload }), ['pptp', name]);
    const [lent, written] = [open(frameOf('aaaaa')), open(frameOf('aaaaa'))];
    lent.payload[4] = 0x62;
    lent.writePayload(1, Buffer.from('c'));
    written.writePayload(1, Buffer.from('caab'));
    for (const packet of [lent, written]) {
      packet.finish();
      expect(text(packet.bytes)).toBe(text(frameOf('acaab')));
    }
  });

  it('with setPayload and replace', () => {
    fc.assert(
      fc.property(nests, fc.uint8Array(), fc.constantFrom(...ENDS), ({ spec, frameOf }, payload, ends) => {
        const packet = open(frameOf());
        packet.setPayload(payload);
        expect(text(packet.bytes)).toBe(text(frameOf({ payload })));
        packet.replace(buildIpPacket({ ...spec, ...ends }));
        packet.ttl = 5;
        packet.finish();
        expect(text(packet.rebuiltFrame().bytes)).toBe(text(frameOf({ ...ends, ttl: 5 })));
      }),
      SEEDED,
    );
  });

  it('with an answer', () => {
    fc.assert(
      fc.property(nests, fc.uint8Array(), ({ spec, frameOf }, payload) => {
        const answer = frameUnder(linkHeaderOf(open(frameOf())), buildIpPacket({ ...spec, payload }), true);
        expect(text(answer.bytes)).toBe(text(frameOf({ payload }, true)));
      }),
      SEEDED,
    );
  });

  it('unless the outer packet has no room', () => {
    const packet = open(wrap(INNER, ['vxlan']));
    const payload = new Uint8Array(65_480);
    expect(fitsUnder(linkHeaderOf(packet), buildIpPacket({ ...SPEC, payload }))).toBe(false);
    expect(() => packet.setPayload(payload)).toThrow('too long for the tunnel');
  });
});

it('damaged tunnels never throw, and read the same from their headers alone', () => {
  const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 4 });
  const read = (packet) => [
    packet.depth,
    packet.ipAt,
    packet.ipBytes,
    packet.vlanKey,
    packet.dstPort,
    packet.headerLength,
  ];
  fc.assert(
    fc.property(nests, damage, fc.option(fc.nat(), { freq: 2 }), ({ link, frameOf }, damage, cut) => {
      const whole = frameOf();
      for (const [at, byte] of damage) whole[at % whole.length] = byte;
      const frame = whole.subarray(0, cut === null ? undefined : cut % whole.length);
      const packet = open(frame, MAX_TUNNEL_DEPTH, frame.length, whole.length);
      if (open(frame, 0, frame.length, whole.length).result === ParseResult.ip)
        expect(packet.result).toBe(ParseResult.ip);
      if (packet.result !== ParseResult.ip) return;
      const headers = open(frame, packet.depth, packet.headerLength, whole.length);
      expect(read(headers)).toEqual(read(packet));
      for (const each of [packet, headers]) {
        each.ttl = 1;
        each.finish();
        void each.outer?.srcIp;
      }
      expect(text(headers.bytes)).toBe(text(packet.bytes.subarray(0, packet.headerLength)));
      const answer = frameUnder(linkHeaderOf(packet), INNER, true).bytes;
      // Without a control word, a damaged MAC can pass for an IP header.
      if (!link.startsWith('pseudowire')) expect(text(open(answer, packet.depth).ipPacket)).toBe(text(INNER));
    }),
    { ...SEEDED, numRuns: 1500 },
  );
});
