import { formatAddress } from '@snf/packet';
import type { Peer, Peers } from '../peers.ts';
import { Family, Level, Option, Room } from './abi.ts';

/** A peer and the address of ours that it targeted, as a reply's message holds them. */
export interface Route extends Peer {
  readonly name: Int32Array;
  /** A control message that sets the source address, or nothing if the socket is bound to one. */
  readonly source: Int32Array;
}

/** The words of a key: the sender's name after its family and port, and then the target's `pktinfo`. */
enum Key {
  ipv4 = 0,
  ipv6 = 1,
  target = 6,
  words = 11,
}

/** The third word of an IPv4 address that is mapped into IPv6. */
const MAPPED: number = ~0xffff;
const MAX_REMEMBERED: number = 4096;

interface Entry {
  readonly key: Int32Array;
  readonly route: Route | undefined;
}

function isSame(one: Int32Array, other: Int32Array): boolean {
  for (let i = 0; i < Key.words; i++) if (one[i] !== other[i]) return false;
  return true;
}

function addressAt(key: Int32Array, word: number, isIpv4: boolean): string {
  const view = new DataView(key.buffer, word * 4);
  return formatAddress(isIpv4 ? view.getUint32(0) : (view.getBigUint64(0) << 64n) | view.getBigUint64(8));
}

function zoned(address: string, interfaceIndex: number): string {
  return interfaceIndex === 0 ? address : `${address}%${interfaceIndex}`;
}

function ipv4Source([address]: Int32Array): Int32Array {
  return Int32Array.of(28, 0, Level.ip, Option.IP_PKTINFO, 0, address, 0, 0);
}

function ipv6Source(target: Int32Array): Int32Array {
  const isMulticast = (target[0] & 0xff) === 0xff;
  if (isMulticast) return new Int32Array(0);
  // Any other reply takes the interface that the routing table says.
  const isLinkLocal = (target[0] & 0xc0ff) === 0x80fe;
  const interfaceIndex = isLinkLocal ? target[4] : 0;
  return Int32Array.of(36, 0, Level.ipv6, Option.IPV6_PKTINFO, ...target.subarray(0, 4), interfaceIndex, 0);
}

/** Finds each datagram's route from the kernel's own words, so that only a new sender is ever spelled out. */
export class Routes {
  private readonly peers: Peers;
  private readonly replyPort: number;
  private readonly key: Int32Array = new Int32Array(Key.words);
  private readonly byHash: Map<number, Entry> = new Map();
  private last: Entry | undefined = undefined;

  constructor(peers: Peers, replyPort: number) {
    this.peers = peers;
    this.replyPort = replyPort;
  }

  /** The target is `targetWords` long: an IPv4 address, an `in6_pktinfo` or nothing. A stranger has no route. */
  find(words: Int32Array, nameAt: number, targetAt: number, targetWords: number): Route | undefined {
    const { key } = this;
    for (let i = 0; i < Key.target; i++) key[i] = words[nameAt + 1 + i];
    for (let i = 0; i < Key.words - Key.target; i++) key[Key.target + i] = i < targetWords ? words[targetAt + i] : 0;
    if (this.last === undefined || !isSame(this.last.key, key)) {
      this.last = this.lookUp(words[nameAt] & 0xffff, targetWords > 0);
    }
    return this.last.route;
  }

  /** As `find`, from the socket names of the sender and of any target. */
  findNamed(name: Uint8Array, target: Uint8Array | undefined): Route | undefined {
    const words = new Int32Array(2 * Room.name);
    const bytes = new Uint8Array(words.buffer);
    bytes.set(name);
    if (target === undefined) return this.find(words, 0, 0, 0);
    bytes.set(target, Room.name * 4);
    // An IPv6 name ends in an address and an interface, which is an `in6_pktinfo`.
    const isIpv4 = (words[Room.name] & 0xffff) === Family.ipv4;
    return this.find(words, 0, Room.name + 1 + (isIpv4 ? Key.ipv4 : Key.ipv6), isIpv4 ? 1 : 5);
  }

  private lookUp(family: Family, hasTarget: boolean): Entry {
    const { key, byHash } = this;
    let hash = 0;
    for (let i = 0; i < Key.words; i++) hash = Math.imul(hash ^ (hash >>> 15) ^ key[i], 0x9e3779b1);
    // Small enough never to be boxed.
    hash >>>= 2;
    const known = byHash.get(hash);
    if (known !== undefined && isSame(known.key, key)) return known;
    if (byHash.size === MAX_REMEMBERED) byHash.clear();
    const entry = { key: key.slice(), route: this.meet(family, hasTarget) };
    byHash.set(hash, entry);
    return entry;
  }

  private meet(family: Family, hasTarget: boolean): Route | undefined {
    const { key, replyPort } = this;
    const isMapped = key[Key.ipv6] === 0 && key[Key.ipv6 + 1] === 0 && key[Key.ipv6 + 2] === MAPPED;
    const isIpv4 = family === Family.ipv4 || isMapped;
    const peer = this.peers.find(
      addressAt(key, family === Family.ipv4 ? Key.ipv4 : Key.ipv6 + (isMapped ? 3 : 0), isIpv4),
    );
    if (peer === undefined) return undefined;
    const name = Int32Array.of(family, ...key.subarray(0, Key.target));
    new DataView(name.buffer).setUint16(2, replyPort);
    const source = hasTarget ? (isIpv4 ? ipv4Source : ipv6Source)(key.subarray(Key.target)) : new Int32Array(0);
    const sender = zoned(peer.address, isIpv4 ? 0 : key[Key.ipv6 + 4]);
    const target = zoned(addressAt(key, Key.target, isIpv4), isIpv4 ? 0 : key[Key.target + 4]);
    return { ...peer, label: hasTarget ? `${sender} ${target}` : sender, name, source };
  }
}
