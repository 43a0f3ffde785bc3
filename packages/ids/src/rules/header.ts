import { type Address, Protocol } from '@snf/runtime';
import { isRecognised, protocolName } from './app-protocols.ts';
import { APP_BUFFERS } from './buffer-names.ts';
import { contains } from './ranges.ts';
import type { Datagram, Dialect } from './rule.ts';
import { malformed, quote, unsupported } from './skip.ts';
import { IPV6_START, type Resolved, type Variables } from './variables.ts';

const ANY_PORT: number = -1;
const ANY: readonly number[] = [];
const PROTOCOLS: ReadonlyMap<string, readonly number[]> = new Map([
  ...['ip', 'ip4', 'ipv4', 'ip6', 'ipv6', 'pkthdr'].map((name) => [name, ANY] as const),
  ...['tcp', 'tcp-pkt', 'tcp-stream'].map((name) => [name, [Protocol.tcp]] as const),
  ['udp', [Protocol.udp]],
  ['sctp', [Protocol.sctp]],
  ['icmp', [Protocol.icmp, Protocol.icmpv6]],
  ['icmpv4', [Protocol.icmp]],
  ['icmpv6', [Protocol.icmpv6]],
] as [string, readonly number[]][]);

const TCP_ONLY: RegExp = /^(?:http[12]?|tls|ssl|ssh|smtp|imap|pop3|ftp|smb|file)$/;

function appProtocolsOf(spelling: string): readonly string[] {
  if (spelling === 'file') return APP_BUFFERS['file.data'].protocols;
  const name = protocolName(spelling);
  return isRecognised(name) ? [name] : unsupported(`protocol ${name}`);
}

export function hasPorts({ protocol, isFragment }: Datagram): boolean {
  return (protocol === Protocol.tcp || protocol === Protocol.udp || protocol === Protocol.sctp) && !isFragment;
}

class End {
  readonly hasNegation: boolean;
  readonly anyPort: boolean;
  private readonly anyAddress: boolean;
  /** Bounds of ranges, as `Ranges` has them. */
  readonly ipv4: readonly number[];
  readonly ipv6: readonly bigint[];
  readonly ports: readonly number[];

  constructor(addresses: Resolved, ports: Resolved) {
    if (addresses.ranges.length === 0) malformed('its addresses exclude every address');
    if (ports.ranges.length === 0) malformed('its ports exclude every port');
    this.hasNegation = addresses.hasNegation;
    this.anyAddress = addresses.isAny;
    this.anyPort = ports.isAny;
    this.ipv4 = addresses.ranges.filter((bound) => bound < IPV6_START).map(Number);
    this.ipv6 = addresses.ranges.map((bound) => bound - IPV6_START);
    this.ports = ports.ranges.map(Number);
  }

  has(address: Address, port: number): boolean {
    if (!this.anyPort && port !== ANY_PORT && !contains(this.ports, port)) return false;
    if (this.anyAddress) return true;
    return typeof address === 'number' ? contains(this.ipv4, address) : contains(this.ipv6, address);
  }
}

/** A rule's protocol, addresses, ports and direction. */
export class Header {
  readonly negatesAddresses: boolean;
  /** Given if it names an application protocol. */
  readonly appProtocols: readonly string[] | undefined;
  readonly spansTransaction: boolean;
  private readonly protocols: readonly number[];
  private readonly ipVersion: number;
  private readonly src: End;
  private readonly dst: End;
  private readonly bothWays: boolean;

  /** Snort 3 lets a header end after its protocol. */
  constructor([protocol = '', ...ends]: readonly string[], variables: Variables, dialect: Dialect) {
    if (ends.length !== 0 && ends.length !== 5) malformed('expected ACTION PROTOCOL ADDRESS PORT -> ADDRESS PORT');
    const [src = 'any', srcPort = 'any', arrow = '->', dst = 'any', dstPort = 'any'] = ends;
    const name = protocol.toLowerCase();
    if (/^[\w-]+(?::\w+)+$/.test(name)) unsupported('rule hooks');
    if (!/^[a-z][\w-]{0,31}$/.test(name)) malformed(`${quote(protocol)} is not a protocol`);
    if (!['->', '<>', '=>'].includes(arrow)) malformed(`the direction is ->, <> or =>, not ${quote(arrow)}`);
    const port = dialect === 'suricata' ? 'port' : 'snortPort';
    this.src = new End(variables.resolve('address', src), variables.resolve(port, srcPort));
    this.dst = new End(variables.resolve('address', dst), variables.resolve(port, dstPort));
    this.appProtocols = PROTOCOLS.has(name) ? undefined : appProtocolsOf(name);
    this.protocols = PROTOCOLS.get(name) ?? (TCP_ONLY.test(name) ? [Protocol.tcp] : [Protocol.tcp, Protocol.udp]);
    this.spansTransaction = arrow === '=>';
    this.ipVersion = Number(/^ipv?([46])$/.exec(name)?.[1] ?? 0);
    this.bothWays = arrow === '<>';
    this.negatesAddresses = this.src.hasNegation || this.dst.hasNegation;
  }

  get ends(): readonly End[] {
    return [this.src, this.dst];
  }

  coversProtocol(protocol: number): boolean {
    return this.protocols.length === 0 || this.protocols.includes(protocol);
  }

  /** `anyPort` is for a flow of one of the rule's `services`. */
  matches(packet: Datagram, anyPort: boolean = false): boolean {
    const { src, dst } = this;
    if (!this.coversProtocol(packet.protocol)) return false;
    if (this.ipVersion !== 0 && this.ipVersion !== packet.ipVersion) return false;
    if (!(src.anyPort && dst.anyPort) && !hasPorts(packet)) return false;
    const { srcAddress, dstAddress } = packet;
    const srcPort = anyPort ? ANY_PORT : packet.srcPort;
    const dstPort = anyPort ? ANY_PORT : packet.dstPort;
    if (dst.has(dstAddress, dstPort) && src.has(srcAddress, srcPort)) return true;
    return this.bothWays && src.has(dstAddress, dstPort) && dst.has(srcAddress, srcPort);
  }
}
