import { writePcap } from '@snf/capture';
import type { Settings } from '@snf/core';
import { ewmaEstimator, timeoutSizeDetector } from '@snf/flowlet';
import { nat } from '@snf/nfs';
import { buildFrame } from '@snf/packet';
import { backlogMeter, weightedAssigner } from '@snf/packing';
import { weightedRandomReplicator } from '@snf/replication';
import { defineNf } from '@snf/runtime';
import { Chain } from '@snf/runtime/internal';

/** Its output depends on every packet of the flow before, so any lost, repeated or reordered update shows. */
const digest = defineNf({
  name: 'digest',
  processPacket(packet, ctx) {
    // Some packets leave the state as it was, which lets older replicas serve.
    if (packet.ipId % 3 !== 0) {
      ctx.put('sum', (Math.imul(ctx.get('sum') ?? 7, 31) + packet.ipId + Math.floor(ctx.random() * 100)) >>> 0);
      // A resized state is logged whole, and any other as an edit.
      if (ctx.get('sum') % 3 === 0) ctx.put('tail', new Uint8Array(ctx.get('sum') % 40));
    }
    const sum = ctx.get('sum') ?? 0;
    packet.ttl = 1 + (sum % 250);
    if (sum % 4 === 1) ctx.emit({ sum });
    return sum % 13 === 1 ? 'drop' : 'forward';
  },
  endFlow(ctx, reason) {
    ctx.emit({ sum: ctx.get('sum'), reason });
  },
});

export function makeChain(ports = '1024-65535', first: typeof digest = digest, last?: typeof digest) {
  const timeouts = { tcpEstablishedTimeout: 7440e6, tcpTransitoryTimeout: 240e6, udpTimeout: 300e6, icmpTimeout: 60e6 };
  const options = { inside: ['10.0.0.0/8'], public: ['203.0.113.1'], ports, ...timeouts };
  const links = [
    { name: first.name, nf: first, options: {} },
    { name: 'nat', nf: nat, options },
    ...(last === undefined ? [] : [{ name: last.name, nf: last, options: {} }]),
  ];
  return new Chain(links, { seed: 1, maxStateBytes: 1e6 });
}

export interface TestPacket {
  flow: number;
  atUs: number;
  payloadBytes?: number;
  isReply?: boolean;
  /** Makes it a TCP segment. */
  tcpFlags?: number;
  vlanId?: number;
}

export function makeCapture(packets: TestPacket[]) {
  return writePcap(
    packets.map(({ flow, atUs, payloadBytes = 18, isReply = false, tcpFlags, vlanId }, index) => {
      const ends = [`10.0.${flow >> 8}.${flow & 255}`, '198.18.0.1'];
      const ports = [5000 + (flow % 1000), 53];
      const [src, dst] = isReply ? ends.reverse() : ends;
      const [srcPort, dstPort] = isReply ? ports.reverse() : ports;
      const payload = new Uint8Array(payloadBytes);
      const more = { protocol: tcpFlags === undefined ? 'udp' : 'tcp', tcpFlags, vlanIds: vlanId ? [vlanId] : [] };
      return {
        frame: buildFrame({ src, dst, srcPort, dstPort, payload, ...more, ipId: (index + 1) & 0xffff }),
        timeUs: 1e15 + atUs,
      };
    }),
  );
}

type Overrides = Partial<Omit<Settings, 'strategies' | 'units' | 'flows'>> & {
  strategies?: Partial<Settings['strategies']>;
  units?: Partial<Settings['units']>;
  flows?: Partial<Settings['flows']>;
};

/** The paper's defaults. */
export function makeSettings({ strategies, units, flows, ...rest }: Overrides = {}): Settings {
  return {
    strategies: {
      detector: () => timeoutSizeDetector(),
      estimator: () => ewmaEstimator(),
      loadMeter: () => backlogMeter(),
      assigner: () => weightedAssigner(),
      replicator: () => weightedRandomReplicator(),
      ...strategies,
    },
    stateTransfer: 'proactive',
    clock: 'counter',
    recovery: 'replay',
    loggers: 1,
    units: { capacityBps: 1e9, min: 1, max: 8, spare: 1, idleTimeoutUs: 1e6, ...units },
    flows: { max: 1e6, idleTimeoutUs: undefined, vlans: 'join', maxStateBytes: 1e6, ...flows },
    controllers: 1,
    leases: 'fractional',
    seed: 1,
    ...rest,
  };
}
