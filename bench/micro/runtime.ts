import { Admission } from '@snf/flows';
import { buildFrame, LinkType } from '@snf/packet';
import { copyBytes, PacketView } from '@snf/packet/internal';
import type { Context, Packet, Verdict } from '@snf/runtime';
import { Chain, type ChainLink, Outcome } from '@snf/runtime/internal';
import type { MicroCase } from '../micro-case.ts';

const PACKETS: number = 1000;

/** Runs one flow's packets through a chain of one NF. Each packet gets the state that the one before left. */
export function chainCase(name: string, link: ChainLink, parsesEachPacket: boolean): MicroCase {
  const setup = (): (() => number) => {
    const chain = new Chain([link], { seed: 1, maxStateBytes: 1_000_000 });
    const frame = buildFrame({ src: '10.0.0.1', dst: '192.0.2.1', protocol: 'udp', srcPort: 999, dstPort: 53 });
    const original = new DataView(frame.slice().buffer);
    const view = new DataView(frame.buffer, frame.byteOffset, frame.length);
    const packet = new PacketView();
    const parse = (): void => {
      copyBytes(original, 0, view, 0, frame.length);
      packet.parse(frame, view, 0, frame.length, frame.length, LinkType.ethernet);
    };
    parse();
    const admission = new Admission({ maxFlows: 1, stages: chain.stages });
    admission.advance(0);
    const slot = admission.admit(packet, 0, 0, true);
    const state = new DataView(new ArrayBuffer(1024));
    let stateLength = 2 + admission.bindingLength(slot);
    state.setUint16(0, stateLength - 2, true);
    admission.writeBinding(slot, state, 2);
    return (): number => {
      for (let i = 1; i <= PACKETS; i++) {
        if (parsesEachPacket) parse();
        if (chain.process(packet, 0, i, i, state, 0, stateLength) !== Outcome.forward) throw new Error(chain.error);
        if (chain.nextStateLength < 0) continue;
        stateLength = chain.nextStateLength;
        copyBytes(chain.nextState, 0, state, 0, stateLength);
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
