import { AddressSet, buildFrame, type FrameSpec, LinkType } from '@snf/packet';
import { copyBytes, PacketView } from '@snf/packet/internal';
import type { MicroCase } from '../micro-case.ts';

const FRAMES: number = 1024;
const IPV4: FrameSpec = { src: '10.0.0.1', dst: '198.51.100.7', protocol: 'tcp', payload: '0123456789' };
const IPV6: FrameSpec = { ...IPV4, src: '2001:db8::1', dst: '2001:db8::2' };

function batchOf(spec: FrameSpec): { bytes: Uint8Array; view: DataView; length: number } {
  const { length } = buildFrame(spec);
  const bytes = new Uint8Array(FRAMES * length);
  for (let i = 0; i < FRAMES; i++) bytes.set(buildFrame({ ...spec, srcPort: 1024 + i, dstPort: 443 }), i * length);
  return { bytes, view: new DataView(bytes.buffer), length };
}

function parseCase(name: string, spec: FrameSpec): MicroCase {
  return {
    name,
    per: 'packet',
    operations: FRAMES,
    setup(): () => number {
      const { bytes, view, length } = batchOf(spec);
      const packet = new PacketView();
      const { ethernet } = LinkType;
      return (): number => {
        let sum = 0;
        for (let i = 0; i < FRAMES; i++) {
          packet.parse(bytes, view, i * length, length, length, ethernet);
          sum += packet.srcPort;
        }
        return sum;
      };
    },
  };
}

function copyCase(sizeBytes: number): MicroCase {
  return {
    name: `copy ${sizeBytes} bytes`,
    per: 'copy',
    operations: FRAMES,
    setup(): () => void {
      const from = new DataView(new ArrayBuffer(FRAMES + sizeBytes));
      const to = new DataView(new ArrayBuffer(FRAMES + sizeBytes));
      return (): void => {
        for (let i = 0; i < FRAMES; i++) copyBytes(from, i, to, i, sizeBytes);
      };
    },
  };
}

export const cases: MicroCase[] = [
  parseCase('parse Ethernet, IPv4, TCP', IPV4),
  {
    name: 'parse, then rewrite an address and a port',
    per: 'packet',
    operations: FRAMES,
    setup(): () => void {
      const { bytes, view, length } = batchOf(IPV4);
      const packet = new PacketView();
      const { ethernet } = LinkType;
      let round = 0;
      return (): void => {
        // New values each round: a setter skips a value that is already there.
        round = (round + 1) & 255;
        for (let i = 0; i < FRAMES; i++) {
          packet.parse(bytes, view, i * length, length, length, ethernet);
          packet.srcAddress = 0xcb007100 + round;
          packet.srcPort = 2048 + round + i;
          packet.finish();
        }
      };
    },
  },
  parseCase('parse VLAN, IPv6, TCP', { ...IPV6, vlanIds: [7] }),
  {
    name: 'look up an address in three networks',
    per: 'address',
    operations: FRAMES,
    setup(): () => number {
      const set = new AddressSet(['10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16']);
      return (): number => {
        let found = 0;
        for (let i = 0; i < FRAMES; i++) if (set.has(Math.imul(i, 0x9e3779b1) >>> 0)) found++;
        return found;
      };
    },
  },
  copyCase(54),
  copyCase(1500),
];
