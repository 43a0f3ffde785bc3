import {
  type Address,
  type Context,
  defineNf,
  type FlowKey,
  type Nf,
  type OptionSchema,
  type Packet,
  Protocol,
  type Reservation,
  rewrite,
  type Verdict,
} from '@snf/runtime';
import { type LbConfig, lbConfig, lbOptions } from './config.ts';
import { ANY_PORT, type Endpoint, formatEndpoint, isUnspecified } from './endpoint.ts';

interface LbState {
  backend: string;
  packets: number;
}

function hasPorts(protocol: number): boolean {
  return protocol === Protocol.tcp || protocol === Protocol.udp;
}

function isVip(vip: Endpoint, protocol: number, address: Address, port: number): boolean {
  return address === vip.address && (vip.port === ANY_PORT || (port === vip.port && hasPorts(protocol)));
}

/** Read from the flow's keys, since the options may have changed since it began. */
function endsOf(flow: FlowKey, translated: FlowKey, vip: Endpoint): { client: Endpoint; backend: Endpoint } {
  const end = (address: Address, port: number): Endpoint => ({
    address,
    port: hasPorts(flow.protocol) ? port : ANY_PORT,
  });
  const keepsSrc = flow.srcAddress === translated.srcAddress && flow.srcPort === translated.srcPort;
  const keepsDst = flow.dstAddress === translated.dstAddress && flow.dstPort === translated.dstPort;
  // Both ends change only when a backend calls its own vip.
  return keepsSrc || (!keepsDst && flow.srcAddress !== vip.address)
    ? { client: end(flow.srcAddress, flow.srcPort), backend: end(translated.dstAddress, translated.dstPort) }
    : { client: end(flow.dstAddress, flow.dstPort), backend: end(translated.srcAddress, translated.srcPort) };
}

function reversed({ protocol, srcAddress, srcPort, dstAddress, dstPort }: FlowKey): FlowKey {
  return { protocol, srcAddress: dstAddress, srcPort: dstPort, dstAddress: srcAddress, dstPort: srcPort };
}

function towardsBackend({ protocol, srcAddress, srcPort, dstPort }: FlowKey, { vip, maglev }: LbConfig): FlowKey {
  const { address, port } = maglev.pick(protocol, srcAddress, srcPort);
  // A host would answer its own address directly, and not through us.
  const client = address === srcAddress ? vip.address : srcAddress;
  return {
    protocol,
    srcAddress: client,
    srcPort,
    dstAddress: address,
    dstPort: (hasPorts(protocol) && port) || dstPort,
  };
}

/** A fragment holds only a part of the data to echo. */
function isPingOf(vip: Endpoint, packet: Packet): boolean {
  const { protocol } = packet;
  if (protocol !== Protocol.icmp && protocol !== Protocol.icmpv6) return false;
  const echoRequest = protocol === Protocol.icmp ? 8 : 128;
  return packet.icmpType === echoRequest && packet.dstAddress === vip.address && !packet.isFragment;
}

function answerPing(ctx: Context<LbConfig, LbState>): Verdict {
  ctx.reply();
  return 'drop';
}

function withoutBackend(packet: Packet, ctx: Context<LbConfig, LbState>): Verdict {
  const { vip } = ctx.config;
  if (isPingOf(vip, packet)) return answerPing(ctx);
  return packet.dstAddress === vip.address ? 'reject' : 'drop';
}

const lb: Nf<OptionSchema, unknown> = defineNf({
  name: 'lb',
  description: 'Spreads the connections to a virtual address over weighted backends.',
  options: lbOptions,
  readsPayload: false,
  setup: lbConfig,

  translate(key: FlowKey, _reservation: Reservation | undefined, config: LbConfig): FlowKey | undefined {
    if (isVip(config.vip, key.protocol, key.dstAddress, key.dstPort)) return towardsBackend(key, config);
    if (!isVip(config.vip, key.protocol, key.srcAddress, key.srcPort)) return undefined;
    // A capture from the client's side can begin with a reply.
    return reversed(towardsBackend(reversed(key), config));
  },

  keepsTranslation(key: FlowKey, translated: FlowKey, { vip, backends }: LbConfig): boolean {
    const { backend } = endsOf(key, translated, vip);
    return backends.some(
      ({ address, port }) =>
        address === backend.address && (port === backend.port || port === ANY_PORT || backend.port === ANY_PORT),
    );
  },

  processPacket(packet: Packet, ctx: Context<LbConfig, LbState>): Verdict {
    const translated = ctx.translated;
    if (translated === undefined) return isPingOf(ctx.config.vip, packet) ? answerPing(ctx) : 'forward';
    const packets = ctx.get('packets') ?? 0;
    if (packets === 0) {
      const { backend } = endsOf(ctx.flow, translated, ctx.config.vip);
      if (isUnspecified(backend.address)) return withoutBackend(packet, ctx);
      ctx.put('backend', formatEndpoint(backend));
    }
    ctx.put('packets', packets + 1);

    // `rewrite` would hide a router on the client's side behind the backend's address.
    const { quoted } = packet;
    const router = quoted !== undefined && packet.srcAddress !== quoted.dstAddress ? packet.srcAddress : undefined;
    rewrite(packet, ctx);
    if (router !== undefined) packet.srcAddress = router;
    return 'forward';
  },

  endFlow(ctx: Context<LbConfig, LbState>): void {
    const translated = ctx.config.log ? ctx.translated : undefined;
    if (translated === undefined || ctx.get('packets') === undefined) return;
    const client = formatEndpoint(endsOf(ctx.flow, translated, ctx.config.vip).client);
    ctx.emit({ protocol: translated.protocol, client, backend: ctx.get('backend'), packets: ctx.get('packets') });
  },
});

export default lb;
