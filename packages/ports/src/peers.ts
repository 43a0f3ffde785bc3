import { isIPv4 } from 'node:net';
import { networkInterfaces } from 'node:os';
import { type Address, AddressSet, parseAddress } from '@snf/packet';

export interface Peer {
  /** As the socket reported it. */
  readonly address: string;
  /** Names it to a transport in any process: its plain address, and after a space any of ours that it targeted. */
  readonly label: string;
  readonly isIpv4: boolean;
  /** A reply to this sender would arrive at our own socket. */
  readonly isSelf: boolean;
}

const MAX_REMEMBERED: number = 4096;
const LOOPBACK: AddressSet = new AddressSet(['127.0.0.0/8', '::1']);

/** As IPv4 if a dual-stack socket mapped it into IPv6. */
function unmapped(text: string): string {
  return text.replace(/^::ffff:(?=\d+\.)/i, '');
}

/** Unmapped, and without a zone. */
function plainAddress(text: string): Address {
  return parseAddress(unmapped(text).replace(/%.*/, ''));
}

export function isLoopback(address: string): boolean {
  return LOOPBACK.has(plainAddress(address));
}

/** A labelled address as a socket of that family takes it. Undefined if it cannot. */
export function addressFor(isIpv6Socket: boolean, address: string): string | undefined {
  if (isIPv4(address)) return isIpv6Socket ? `::ffff:${address}` : address;
  return isIpv6Socket ? address : undefined;
}

function isUnspecified(address: Address): boolean {
  return address === 0 || address === 0n;
}

/** Whether a socket on this address hears every address of the machine. */
export function isWildcard(address: string): boolean {
  return isUnspecified(plainAddress(address));
}

function isOfThisHost(address: Address): boolean {
  if (LOOPBACK.has(address)) return true;
  return Object.values(networkInterfaces()).some((all) => all?.some((own) => plainAddress(own.address) === address));
}

/** Tells the senders that are heard from strangers. */
export class Peers {
  private readonly allowed: AddressSet;
  private readonly ownAddress: Address;
  private readonly known: Map<string, Peer> = new Map();
  private last: Peer | undefined = undefined;

  constructor(cidrs: readonly string[], ownAddress: string) {
    this.allowed = new AddressSet(cidrs);
    this.ownAddress = plainAddress(ownAddress);
  }

  find(sender: string): Peer | undefined {
    if (this.last?.address !== sender) this.last = this.known.get(sender) ?? this.meet(sender);
    return this.last;
  }

  private meet(sender: string): Peer | undefined {
    const address = plainAddress(sender);
    if (!this.allowed.has(address)) return undefined;
    const isOwn = isUnspecified(this.ownAddress) ? isOfThisHost(address) : address === this.ownAddress;
    const isSelf = isOwn || isUnspecified(address);
    const peer = { address: sender, label: unmapped(sender), isIpv4: typeof address === 'number', isSelf };
    if (this.known.size === MAX_REMEMBERED) this.known.clear();
    this.known.set(sender, peer);
    return peer;
  }
}
