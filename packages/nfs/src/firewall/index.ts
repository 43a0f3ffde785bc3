import {
  type Context,
  defineNf,
  type Nf,
  type OptionSchema,
  type Packet,
  Protocol,
  TcpFlag,
  type Verdict,
} from '@snf/runtime';
import { hasPorts } from '../ports.ts';
import { type FirewallConfig, firewallConfig, firewallOptions } from './config.ts';
import { type Direction, ruleFor } from './rules.ts';

interface FirewallState {
  /** The way that the end which opened the flow sends. The rules judge the flow by it. */
  opener: Direction;
  /** The fingerprint of the rules under which the flow was established. */
  acceptedBy: number;
}

type FirewallContext = Context<FirewallConfig, FirewallState>;

/** Hop-by-hop, routing, fragment, authentication and destination options. */
const IPV6_EXTENSIONS: readonly number[] = [0, 43, 44, 51, 60];

/** A first fragment that ends before its ports would slip past every rule that names one (RFC 7112). */
function hidesPorts(packet: Packet): boolean {
  if (packet.fragmentOffset > 0) return false;
  if (hasPorts(packet.protocol)) return packet.srcPort === 0 && packet.dstPort === 0;
  return packet.ipVersion === 6 && IPV6_EXTENSIONS.includes(packet.protocol);
}

function isEchoReply({ protocol, icmpType, fragmentOffset }: Packet): boolean {
  if (protocol === Protocol.icmp) return icmpType === 0 && fragmentOffset === 0;
  return protocol === Protocol.icmpv6 && icmpType === 129;
}

function openerOf(packet: Packet, ctx: FirewallContext): Direction {
  const { flow, direction: sender } = ctx;
  const receiver = sender === 'forward' ? 'reverse' : 'forward';
  const known = ctx.get('opener');
  if (flow.protocol === Protocol.tcp) {
    const handshake = packet.tcpFlags & (TcpFlag.syn | TcpFlag.ack | TcpFlag.rst);
    if (handshake === TcpFlag.syn) return sender;
    if (known !== undefined) return known;
    if (handshake === (TcpFlag.syn | TcpFlag.ack)) return receiver;
    // The handshake was not seen, and servers have the lower ports.
    if (flow.srcPort === flow.dstPort) return sender;
    return flow.srcPort > flow.dstPort ? 'forward' : 'reverse';
  }
  if (isEchoReply(packet)) return known ?? receiver;
  if (known !== receiver) return sender;
  // A datagram does not say whether it is an answer. A stray one must not lock the other end out, and an answer in a
  // capture must not undo the refusal of its request: so between the two, as ever, the earlier rule decides.
  const { rules } = ctx.config;
  const theirs = ruleFor(rules, flow, receiver);
  return theirs.verdict !== 'forward' && ruleFor(rules, flow, sender).index <= theirs.index ? sender : receiver;
}

/** For a packet of a flow that is not established under these rules. */
function judge(packet: Packet, ctx: FirewallContext): Verdict {
  const { rules, fingerprint } = ctx.config;
  const opener = openerOf(packet, ctx);
  let { verdict } = ruleFor(rules, ctx.flow, opener);
  if (opener !== ctx.direction) {
    // That the opener would be accepted is not enough: it may never have asked.
    const mayAnswer =
      ctx.get('acceptedBy') !== undefined || ruleFor(rules, ctx.flow, ctx.direction).verdict === 'forward';
    if (verdict !== 'forward' || !mayAnswer) verdict = 'drop';
  }
  // Later fragments whose first is missing share one flow without ports, which none of them may open.
  if (packet.fragmentOffset > 0) return verdict;
  ctx.put('opener', opener);
  if (verdict === 'forward') ctx.put('acceptedBy', fingerprint);
  else ctx.delete('acceptedBy');
  return verdict;
}

/** An ICMP error shares the fate of the flow that it quotes, and never opens it. */
function judgeError(packet: Packet, quoted: Packet, ctx: FirewallContext): Verdict {
  const { rules } = ctx.config;
  const opener = packet.dstAddress === quoted.srcAddress ? ctx.get('opener') : undefined;
  if (opener !== undefined) {
    if (ruleFor(rules, ctx.flow, opener).verdict !== 'forward') return 'drop';
    if (ctx.get('acceptedBy') !== undefined) return 'forward';
  }
  return ruleFor(rules, packet, 'forward').verdict === 'forward' ? 'forward' : 'drop';
}

const firewall: Nf<OptionSchema, unknown> = defineNf({
  name: 'firewall',
  description: 'Accepts, drops or rejects each flow by the first rule that it matches.',
  options: firewallOptions,
  readsPayload: false,
  setup: firewallConfig,

  processPacket(packet: Packet, ctx: FirewallContext): Verdict {
    if (packet.isFragment && hidesPorts(packet)) return 'drop';
    const { quoted } = packet;
    if (quoted !== undefined) return judgeError(packet, quoted, ctx);
    return ctx.get('acceptedBy') === ctx.config.fingerprint ? 'forward' : judge(packet, ctx);
  },
});

export default firewall;
