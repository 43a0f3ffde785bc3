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
import { ANY_PORT, type Endpoint, formatEndpoint } from './endpoint.ts';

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

/** Read from the flow's keys and not from the config, which may have changed since the flow began. */
function endsOf(flow: FlowKey, translated: FlowKey): { client: string; backend: string } {
  const format = (address: Address, port: number): string =>
    formatEndpoint({ address, port: hasPorts(flow.protocol) ? port : ANY_PORT });
  const src = format(translated.srcAddress, translated.srcPort);
  const dst = format(translated.dstAddress, translated.dstPort);
  const clientIsSrc = flow.srcAddress === translated.srcAddress && flow.srcPort === translated.srcPort;
  return clientIsSrc ? { client: src, backend: dst } : { client: dst, backend: src };
}

const lb: Nf<OptionSchema, unknown> = defineNf({
  name: 'lb',
  description: 'Spreads the connections to a virtual address over weighted backends.',
  options: lbOptions,
  readsPayload: false,
  setup: lbConfig,

  translate(key: FlowKey, _reservation: Reservation | undefined, { vip, maglev }: LbConfig): FlowKey | undefined {
    const { protocol, srcAddress, srcPort, dstAddress, dstPort } = key;
    if (isVip(vip, protocol, dstAddress, dstPort)) {
      const { address, port } = maglev.pick(protocol, srcAddress, srcPort);
      return { protocol, srcAddress, srcPort, dstAddress: address, dstPort: (hasPorts(protocol) && port) || dstPort };
    }
    if (!isVip(vip, protocol, srcAddress, srcPort)) return undefined;
    // A capture from the client's side can begin with a reply.
    const { address, port } = maglev.pick(protocol, dstAddress, dstPort);
    return { protocol, srcAddress: address, srcPort: (hasPorts(protocol) && port) || srcPort, dstAddress, dstPort };
  },

  processPacket(packet: Packet, ctx: Context<LbConfig, LbState>): Verdict {
    const translated = ctx.translated;
    if (translated === undefined) return 'forward';
    const packets = ctx.get('packets') ?? 0;
    if (packets === 0) ctx.put('backend', endsOf(ctx.flow, translated).backend);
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
    const { client } = endsOf(ctx.flow, translated);
    ctx.emit({ protocol: translated.protocol, client, backend: ctx.get('backend'), packets: ctx.get('packets') });
  },
});

export default lb;
