import { buildIpPacket, LinkType, TcpFlag } from '@snf/packet';
import { hasRightChecksums, PacketView } from '@snf/packet/internal';
import { describe, expect, it } from 'vitest';
import { finishPacket, Segment, seedChecksum, Vnet } from '../src/offload.ts';

const STEP = 1001;
const payload = Uint8Array.from({ length: 3500 }, (_, at) => at * 7 + (at >> 8));
const viewOf = (bytes: Uint8Array) => new DataView(bytes.buffer);

describe.each([
  ['10.0.0.1', '192.0.2.1', 20],
  ['2001:db8::1', '2001:db8::2', 40],
])('from %s', (src, dst, ipBytes) => {
  const fields = { src, dst, protocol: 'tcp', srcPort: 1, dstPort: 2, tcpSeq: 2 ** 32 - 1500, payload } as const;

  function offloaded(tcpFlags: number) {
    const header = [1, 1, 0, 0, STEP & 0xff, STEP >> 8, ipBytes, 0, 16, 0];
    const bytes = Uint8Array.from([...header, ...buildIpPacket({ ...fields, tcpFlags })]);
    seedChecksum(viewOf(bytes), Vnet.bytes, bytes.length);
    return bytes;
  }

  it('finishes a seeded checksum', () => {
    const bytes = offloaded(TcpFlag.ack);
    finishPacket(viewOf(bytes), 0, bytes.length);
    expect([...bytes]).toEqual([...new Uint8Array(Vnet.bytes), ...buildIpPacket({ ...fields, tcpFlags: TcpFlag.ack })]);
  });

  it('cuts a segment into the packets that it stands for', () => {
    const { ack, cwr, fin, psh } = TcpFlag;
    const bytes = offloaded(ack | cwr | fin | psh);
    const segment = new Segment();
    expect(segment.parse(bytes, viewOf(bytes), 0, bytes.length)).toBe(true);
    expect(segment).toMatchObject({ packets: 4, isPlain: false });
    for (const [index, tcpFlags] of [ack | cwr, ack, ack, ack | fin | psh].entries()) {
      const piece = new Uint8Array(2000);
      const length = segment.cut(bytes.subarray(Vnet.bytes), index, piece, viewOf(piece), 0);
      const packet = new PacketView();
      packet.parse(piece, viewOf(piece), 0, length, length, LinkType.raw);
      expect(hasRightChecksums(packet)).toBe(true);
      expect([packet.tcpFlags, packet.tcpSeq]).toEqual([tcpFlags, (fields.tcpSeq + index * STEP) >>> 0]);
      expect(packet.payload).toEqual(payload.subarray(index * STEP, (index + 1) * STEP));
    }
  });
});
