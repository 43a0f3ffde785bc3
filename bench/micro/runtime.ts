import { Admission } from '@snf/flows';
import { StateStore } from '@snf/ft';
import { buildFrame, LinkType } from '@snf/packet';
import { copyBytes, PacketView } from '@snf/packet/internal';
import type { Context, Packet, Verdict } from '@snf/runtime';
import { Chain, type ChainLink, Outcome, openFlow, runPacket } from '@snf/runtime/internal';
import type { MicroCase } from '../micro-case.ts';

const PACKETS: number = 1000;

/** Opens the flow of `first` in a chain of one NF. The function returned runs a packet of it, which must be forwarded. */
export function flowThrough(link: ChainLink, first: PacketView): (packet: PacketView) => number {
  const chain = new Chain([link], { seed: 1, maxStateBytes: 1_000_000 });
  const admission = new Admission({ maxFlows: 1, stages: chain.stages });
  const store = new StateStore();
  admission.advance(0);
  const occasion = { flow: admission.admit(first, 0, 0, true), flags: 0, nowUs: 0, number: 0 };
  openFlow(store, occasion.flow, admission);
  return (packet): number => {
    occasion.nowUs = occasion.number = (occasion.number % PACKETS) + 1;
    if (runPacket(chain, store, occasion, packet) !== Outcome.forward) throw new Error(chain.error);
    return store.length(occasion.flow);
  };
}

/** Runs one flow's packets through a chain of one NF. Each packet gets the state that the one before left. */
export function chainCase(name: string, link: ChainLink, parsesEachPacket: boolean): MicroCase {
  const setup = (): (() => number) => {
    const frame = buildFrame({ src: '10.0.0.1', dst: '192.0.2.1', protocol: 'udp', srcPort: 999, dstPort: 53 });
    const original = new DataView(frame.slice().buffer);
    const view = new DataView(frame.buffer, frame.byteOffset, frame.length);
    const packet = new PacketView();
    const parse = (): void => {
      copyBytes(original, 0, view, 0, frame.length);
      packet.parse(frame, view, 0, frame.length, frame.length, LinkType.ethernet);
    };
    parse();
    const run = flowThrough(link, packet);
    return (): number => {
      let stateLength = 0;
      for (let i = 0; i < PACKETS; i++) {
        if (parsesEachPacket) parse();
        stateLength = run(packet);
      }
      return stateLength;
    };
  };
  return { name, per: 'packet', operations: PACKETS, setup };
}

function contextCase(name: string, use: (ctx: Context) => unknown): MicroCase {
  const processPacket = (_packet: Packet, ctx: Context): Verdict => {
    use(ctx);
    return 'forward';
  };
  return chainCase(name, { name: 'bench', nf: { name: 'bench', processPacket }, options: {} }, false);
}

export const cases: MicroCase[] = [
  contextCase('an NF without state', () => undefined),
  contextCase('a counter', (ctx) => ctx.put('seen', (ctx.get('seen') ?? 0) + 1)),
  contextCase('16 bytes changed in place', (ctx) => {
    const bytes = ctx.get('bytes');
    if (bytes === undefined) ctx.put('bytes', new Uint8Array(16));
    else bytes[0]++;
  }),
  contextCase('a flat object changed in place', (ctx) => {
    const totals = ctx.get('totals');
    if (totals === undefined) ctx.put('totals', { packets: 0, bytes: 0, open: true });
    else totals.packets++;
  }),
  contextCase('an event', (ctx) => ctx.emit({ at: ctx.nowUs, kind: 'seen' })),
];
