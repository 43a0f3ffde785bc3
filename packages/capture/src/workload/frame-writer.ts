import { Protocol, TcpFlag } from '@snf/packet';
import type { Endpoints } from './endpoints.ts';
import { mix, type Random } from './random.ts';
import { PacketKind } from './schedule.ts';

const ETHERNET_BYTES: number = 14;
const IP_BYTES: number = 20;
const TCP_BYTES: number = 20;
const UDP_BYTES: number = 8;
const SHORTEST_FRAME_BYTES: number = 60;
const DONT_FRAGMENT: number = 0x4000;
const TTL: number = 64;
const WINDOW: number = 65_535;
/** By PacketKind. */
const TCP_FLAGS: readonly number[] = [TcpFlag.syn, TcpFlag.syn | TcpFlag.ack, TcpFlag.ack, TcpFlag.ack, TcpFlag.ack];

function sumOfWords(value: number): number {
  return (value >>> 16) + (value & 0xffff);
}

function checksumOf(sum: number): number {
  return ~sumOfWords(sumOfWords(sum)) & 0xffff;
}

const STARTS: number = 32_768;
const MAX_PAYLOAD_BYTES: number = 65_536;
const ALPHABET: string = 'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789      .,-/=';
/** Below this a loop is faster than making a subarray. */
const SHORT_BYTES: number = 48;

/** Payloads are cut from one random text whose running sums are known, so a checksum takes no pass over the bytes. */
class Payloads {
  private readonly random: Random;
  private readonly text: Uint8Array = new Uint8Array(2 * STARTS + MAX_PAYLOAD_BYTES);
  /** The sum of the text's first n 16-bit words. */
  private readonly sums: Uint32Array = new Uint32Array(this.text.length / 2 + 1);

  constructor(random: Random) {
    const { text, sums } = this;
    this.random = random;
    for (let at = 0; at < text.length; at++) text[at] = ALPHABET.charCodeAt(random.below(ALPHABET.length));
    for (let word = 1; word < sums.length; word++) {
      sums[word] = sums[word - 1] + (text[2 * word - 2] << 8) + text[2 * word - 1];
    }
  }

  /** Writes a payload, and returns the sum of its words, partly folded. */
  write(to: Uint8Array, at: number, length: number): number {
    const { text, sums } = this;
    const word = this.random.bits() & (STARTS - 1);
    const from = 2 * word;
    if (length > SHORT_BYTES) to.set(text.subarray(from, from + length), at);
    else for (let index = 0; index < length; index++) to[at + index] = text[from + index];
    const sum = sums[word + (length >> 1)] - sums[word] + (length & 1 ? text[from + length - 1] << 8 : 0);
    return sumOfWords(sum);
  }
}

/** Writes the Ethernet frames of a workload, and keeps each TCP flow's sequence numbers. */
export class FrameWriter {
  private readonly endpoints: Endpoints;
  private readonly payloads: Payloads;
  private readonly hasBareAcks: boolean;
  /** Each flow's next sequence numbers: the client's, then the server's. */
  private readonly sequences: Int32Array;
  private ipId: number = 0;

  constructor(flows: number, hasFixedSize: boolean, endpoints: Endpoints, random: Random) {
    this.endpoints = endpoints;
    this.payloads = new Payloads(random);
    this.hasBareAcks = !hasFixedSize;
    this.sequences = new Int32Array(2 * flows);
    const salt = random.bits();
    for (let side = 0; side < 2 * flows; side++) this.sequences[side] = mix(side ^ salt);
  }

  /** The frame's place must hold zeros: they are its padding, and every field that is not set here. */
  write(bytes: Uint8Array, view: DataView, at: number, flow: number, kind: number, sizeBytes: number): void {
    const { endpoints } = this;
    const isTcp = endpoints.isTcp(flow);
    const isReply = kind === PacketKind.synAck || kind === PacketKind.fromServer;
    const isBare = kind < PacketKind.fromClient || (isTcp && this.hasBareAcks && sizeBytes === SHORTEST_FRAME_BYTES);
    const headerBytes = isTcp ? TCP_BYTES : UDP_BYTES;
    const segmentBytes = isBare ? headerBytes : sizeBytes - ETHERNET_BYTES - IP_BYTES;
    const payloadBytes = segmentBytes - headerBytes;
    const protocol = isTcp ? Protocol.tcp : Protocol.udp;

    // Locally administered addresses: the clients are behind 02::01, the servers behind 02::02.
    bytes[at] = 2;
    bytes[at + 5] = isReply ? 1 : 2;
    bytes[at + 6] = 2;
    bytes[at + 11] = isReply ? 2 : 1;
    view.setUint16(at + 12, 0x0800);

    const ip = at + ETHERNET_BYTES;
    const client = endpoints.clientAddress(flow);
    const server = endpoints.serverAddress(flow);
    const addressSum = sumOfWords(client) + sumOfWords(server);
    const versionAndLength = (0x45 << 24) | (IP_BYTES + segmentBytes);
    const ttlAndProtocol = (TTL << 8) | protocol;
    this.ipId = (this.ipId + 1) & 0xffff;
    const ipSum = sumOfWords(versionAndLength) + this.ipId + DONT_FRAGMENT + ttlAndProtocol + addressSum;
    view.setInt32(ip, versionAndLength);
    view.setInt32(ip + 4, (this.ipId << 16) | DONT_FRAGMENT);
    view.setInt32(ip + 8, (ttlAndProtocol << 16) | checksumOf(ipSum));
    view.setInt32(ip + 12, isReply ? server : client);
    view.setInt32(ip + 16, isReply ? client : server);

    const segment = ip + IP_BYTES;
    const clientPort = endpoints.clientPort(flow);
    const serverPort = endpoints.serverPort(flow);
    view.setUint16(segment, isReply ? serverPort : clientPort);
    view.setUint16(segment + 2, isReply ? clientPort : serverPort);
    const payloadSum = this.payloads.write(bytes, segment + headerBytes, payloadBytes);
    const sum = addressSum + protocol + segmentBytes + clientPort + serverPort + payloadSum;
    if (isTcp) {
      this.writeTcp(view, segment, 2 * flow + (isReply ? 1 : 0), kind, payloadBytes, sum);
    } else {
      view.setUint16(segment + 4, segmentBytes);
      view.setUint16(segment + 6, checksumOf(sum + segmentBytes) || 0xffff);
    }
  }

  private writeTcp(view: DataView, at: number, side: number, kind: number, payloadBytes: number, sum: number): void {
    const { sequences } = this;
    const sequence = sequences[side];
    const acknowledged = kind === PacketKind.syn ? 0 : sequences[side ^ 1];
    const lengthAndFlags = (TCP_BYTES << 10) | TCP_FLAGS[kind] | (payloadBytes > 0 ? TcpFlag.psh : 0);
    sequences[side] += kind <= PacketKind.synAck ? 1 : payloadBytes;
    view.setInt32(at + 4, sequence);
    view.setInt32(at + 8, acknowledged);
    view.setUint16(at + 12, lengthAndFlags);
    view.setUint16(at + 14, WINDOW);
    const headerSum = sumOfWords(sequence) + sumOfWords(acknowledged) + lengthAndFlags + WINDOW;
    view.setUint16(at + 16, checksumOf(sum + headerSum));
  }
}
