import type { Address, Packet } from '@snf/runtime';
import type { Datagram } from './rules/rule.ts';
import type { Kernel } from './scan/kernel.ts';

enum Size {
  ipv4HeaderBytes = 20,
  ipv6HeaderBytes = 40,
  udpHeaderBytes = 8,
  maxHeadersBytes = 120,
  maxIpBytes = 65_535,
  /** Arrays are kept for payloads up to this length. */
  keptPayloadBytes = 2048,
}

/** Numbers of protocols, which the bundler inlines. */
enum Plain {
  tcp = 6,
  udp = 17,
}

/**
 * A whole and regular TCP or UDP packet, as most are, in the kernel's memory: it is summed and scanned there, and nothing
 * is allocated or lent for it. Its payload always starts at the same place. Valid until the next `take`.
 */
export class PacketCopy implements Datagram {
  protocol: number = 0;
  ipVersion: 4 | 6 = 4;
  ipLength: number = 0;
  payloadLength: number = 0;
  payload: Uint8Array = new Uint8Array(0);
  tcpFlags: number = 0;
  tcpSeq: number = 2 ** 31;
  tcpAck: number = 2 ** 31;
  tcpWindow: number = 0;
  readonly isFragment: boolean = false;
  readonly fragmentOffset: number = 0;
  readonly icmpType: number = 0;
  readonly icmpCode: number = 0;
  readonly icmpId: number = 0;
  readonly icmpSeq: number = 0;
  private packet!: Packet;
  private ipAt: number = 0;
  private transportAt: number = 0;
  private readonly kernel: Kernel;
  private readonly view: DataView;
  private readonly checksums: Kernel['exports']['hasRightChecksums'];
  /** By the length of the headers: where to copy a packet. */
  private readonly targets: readonly Uint8Array[];
  private readonly payloads: readonly Uint8Array[];

  constructor(kernel: Kernel) {
    const { buffer, payloadAt } = kernel;
    this.kernel = kernel;
    this.view = new DataView(buffer);
    this.checksums = kernel.exports.hasRightChecksums;
    this.targets = Array.from(
      { length: Size.maxHeadersBytes + 1 },
      (_, headersBytes) => new Uint8Array(buffer, payloadAt - headersBytes, Size.maxIpBytes),
    );
    this.payloads = Array.from({ length: Size.keptPayloadBytes }, (_, length) => this.arrayOf(payloadAt, length));
  }

  /** Undefined for a packet of another kind. */
  take(packet: Packet): this | undefined {
    const { protocol, ipVersion, ipLength, payloadLength } = packet;
    const headersBytes = ipLength - payloadLength;
    if ((protocol !== Plain.tcp && protocol !== Plain.udp) || packet.isFragment) return undefined;
    if (headersBytes > Size.maxHeadersBytes || ipLength > Size.maxIpBytes) return undefined;
    if (packet.read('ipPacket', this.targets[headersBytes]) !== ipLength) return undefined;
    const { view, kernel } = this;
    const { payloadAt } = kernel;
    const ipAt = payloadAt - headersBytes;
    if (ipVersion === 6 && view.getUint8(ipAt + 6) !== protocol) return undefined;
    const at = ipAt + (ipVersion === 6 ? Size.ipv6HeaderBytes : 4 * (view.getUint8(ipAt) & 15));
    if (protocol === Plain.tcp) {
      const offsetAndFlags = view.getUint16(at + 12);
      if (offsetAndFlags >> 12 < 5 || at + 4 * (offsetAndFlags >> 12) !== payloadAt) return undefined;
      this.tcpSeq = view.getUint32(at + 4);
      this.tcpAck = view.getUint32(at + 8);
      this.tcpFlags = offsetAndFlags & 0xff;
      this.tcpWindow = view.getUint16(at + 14);
    } else if (at + Size.udpHeaderBytes !== payloadAt) return undefined;
    else this.tcpSeq = this.tcpAck = this.tcpFlags = this.tcpWindow = 0;
    if (this.packet !== packet) this.packet = packet;
    this.protocol = protocol;
    this.ipVersion = ipVersion;
    this.ipLength = ipLength;
    this.payloadLength = payloadLength;
    this.ipAt = ipAt;
    this.transportAt = at;
    kernel.payload = this.payload =
      payloadLength < Size.keptPayloadBytes ? this.payloads[payloadLength] : this.arrayOf(payloadAt, payloadLength);
    return this;
  }

  /** Whether it is TCP, with right checksums. */
  isSoundTcp(): boolean {
    return this.protocol === Plain.tcp && this.checksums(this.ipAt, this.transportAt, this.ipAt + this.ipLength) !== 0;
  }

  get ipPacket(): Uint8Array {
    return this.arrayOf(this.ipAt, this.ipLength);
  }

  get ipPayload(): Uint8Array {
    return this.arrayOf(this.transportAt, this.ipAt + this.ipLength - this.transportAt);
  }

  get ipOptions(): Uint8Array {
    const at = this.ipAt + (this.ipVersion === 4 ? Size.ipv4HeaderBytes : Size.ipv6HeaderBytes);
    return this.arrayOf(at, this.transportAt - at);
  }

  get srcPort(): number {
    return this.view.getUint16(this.transportAt);
  }

  get dstPort(): number {
    return this.view.getUint16(this.transportAt + 2);
  }

  get srcAddress(): Address {
    return this.packet.srcAddress;
  }

  get dstAddress(): Address {
    return this.packet.dstAddress;
  }

  get ttl(): number {
    return this.packet.ttl;
  }

  get tos(): number {
    return this.packet.tos;
  }

  get ipId(): number {
    return this.packet.ipId;
  }

  get ipFlags(): number {
    return this.packet.ipFlags;
  }

  private arrayOf(at: number, length: number): Uint8Array {
    return new Uint8Array(this.kernel.buffer, at, length);
  }
}
