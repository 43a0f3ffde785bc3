import { hasRightChecksums, Ipv6, type PacketView, type Segment, setIpLength } from '@snf/packet/internal';

const MAX_HEADER_WORDS: number = (Ipv6.bytes + 60) / 4;

/** For each 32-bit word of the IP and TCP headers, these bits of it. */
function masks(ip: number[], tcp: number[], options: number): Int32Array {
  const words = new Int32Array(MAX_HEADER_WORDS).fill(options);
  words.set([...ip, ...tcp]);
  return words;
}

interface Bits {
  /** Those that are the same in all packets of a segment. */
  readonly common: Int32Array;
  /** Those of them that say how a packet is laid out, or how it may be cut. */
  readonly rigid: Int32Array;
}

const COMMON_TCP: number[] = [~0, 0, ~0, 0xff00ffff, 0xffff];
const RIGID_TCP: number[] = [0, 0, 0, 0xff000000, 0];
const IPV4: Bits = {
  common: masks([0xffff0000, 0xffff, 0xffff0000, ~0, ~0], COMMON_TCP, ~0),
  rigid: masks([0xff000000, 0x3fff, 0x00ff0000, 0, 0], RIGID_TCP, 0),
};
const IPV6: Bits = {
  common: masks([~0, 0xffff, ...Array(8).fill(~0)], COMMON_TCP, ~0),
  rigid: masks([0xf0000000, 0xff00, ...Array(8).fill(0)], RIGID_TCP, 0),
};

/** The change that a chain made to the headers of a plain segment's packets, for as long as one change serves for all. */
export class CommonEdit {
  private readonly segment: Segment;
  private bits: Bits = IPV4;
  /** The headers as the first packet left. */
  private readonly words: Int32Array = new Int32Array(MAX_HEADER_WORDS);
  private isEmpty: boolean = true;

  constructor(segment: Segment) {
    this.segment = segment;
  }

  /** For a packet that was left alone. Returns whether the others were too. */
  addUnchanged(index: number): boolean {
    this.isEmpty ||= index === 0;
    return this.isEmpty;
  }

  /** For a packet whose headers alone were written to. Returns whether its change is the common one. */
  add(stepBytes: number, index: number, packet: PacketView, hasChecksum: boolean): boolean {
    const { view, ipAt } = packet;
    const { segment, words } = this;
    if (index === 0 ? !this.begin(view, ipAt) : this.isEmpty) return false;
    const { common } = this.bits;
    let differs = 0;
    for (let word = 0, count = segment.headerBytes >> 2; word < count; word++) {
      differs |= (view.getInt32(ipAt + word * 4) ^ words[word]) & common[word];
    }
    // Only an NF that reads payloads can reach a checksum, and one that it spoils must stay so.
    return (
      differs === 0 && segment.isAsCut(stepBytes, index, view, ipAt) && (!hasChecksum || hasRightChecksums(packet))
    );
  }

  /** Makes the change to the segment itself, whose TCP checksum is left to the kernel. Returns how many bytes that concerns. */
  apply(): number {
    if (this.isEmpty) return 0;
    const { words, bits } = this;
    const { headerBytes, dataBytes, packet } = this.segment;
    const { view, ipAt } = packet;
    for (let word = 0; word < headerBytes >> 2; word++) {
      const old = view.getInt32(ipAt + word * 4);
      view.setInt32(ipAt + word * 4, old ^ ((old ^ words[word]) & bits.common[word]));
    }
    setIpLength(view, ipAt, headerBytes + dataBytes);
    return headerBytes;
  }

  private begin(view: DataView, ipAt: number): boolean {
    const { headerBytes, packet } = this.segment;
    this.bits = packet.version === 4 ? IPV4 : IPV6;
    this.isEmpty = false;
    let rigidFlips = 0;
    for (let word = 0; word < headerBytes >> 2; word++) {
      this.words[word] = view.getInt32(ipAt + word * 4);
      rigidFlips |= (this.words[word] ^ packet.view.getInt32(packet.ipAt + word * 4)) & this.bits.rigid[word];
    }
    return rigidFlips === 0;
  }
}
