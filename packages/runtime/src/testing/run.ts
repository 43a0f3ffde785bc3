import { Admission, Refusal } from '@snf/flows';
import { StateStore } from '@snf/ft';
import { buildRejection, frameUnder, type LinkHeader, linkHeaderOf } from '@snf/packet/internal';
import type { EndReason, Verdict } from '../api.ts';
import { Chain, Outcome } from '../chain.ts';
import { CounterTotals } from '../counters.ts';
import { EffectKind, EffectReader } from '../effects.ts';
import { messageOf } from '../failure.ts';
import { type Occasion, openFlow, runEnd, runPacket, runTick } from '../flow-runner.ts';
import { parseDurationUs } from '../quantity.ts';
import type { AnyNf } from '../setup.ts';
import { SharedStage } from '../shared/stage.ts';
import { DEFAULT_SHARED_LIMITS } from '../shared/table.ts';
import { readState } from '../state/entries.ts';
import { depthLimitOf, type Tunnels } from '../tunnels.ts';
import { madeFrames, type Outgoing, type ParsedFrame, parseFrame, parseUnder } from './frames.ts';
import { type ChainEntry, linkOf } from './link.ts';

const MAX_FLOWS: number = 1_000_000;
const MAX_STATE_BYTES: number = 1_000_000;
const VERDICTS: ReadonlyMap<number, Verdict> = new Map([
  [Outcome.forward, 'forward'],
  [Outcome.drop, 'drop'],
  [Outcome.reject, 'reject'],
]);

/** One line of an events file. */
export interface NfEvent {
  readonly nf: string;
  readonly packet: number;
  // biome-ignore lint/suspicious/noExplicitAny: parsed JSON, which a test reads without casts.
  readonly data: any;
}

/** What became of one packet. `packet` and `frame` are as the chain left it. */
export interface Sent extends Outgoing {
  /** `refused`: by a full pool, a translated key that is taken, or a limit on state. */
  readonly verdict: Verdict | 'refused';
  readonly events: NfEvent[];
  /** What the NFs sent for it, and then any rejection. */
  readonly sent: Outgoing[];
  /** The flow's state after this packet, by NF name and key. */
  readonly state: Record<string, Record<string, unknown>>;
  /** All shared state after this packet, by NF name, shared key and name. */
  readonly shared: Record<string, Record<string, Record<string, unknown>>>;
}

/** A chain under test. Time starts at 0 and moves only in `advance`. What an NF throws, these throw. */
export interface TestRun {
  /** What `setup` passed to `warn`. */
  readonly warnings: readonly string[];
  /** All that the NFs have sent so far, from ticks and the ends of flows too. */
  readonly sent: readonly Outgoing[];
  /** All that they have counted so far, by `NF.name`. */
  readonly counters: Readonly<Record<string, number>>;
  /** Runs a copy of an Ethernet frame through the chain. */
  send(frame: Uint8Array): Sent;
  /** Lets time pass, such as `'2s'`, and returns the events of the ticks and of the flows that time out. */
  advance(duration: string): NfEvent[];
  /** Ends every flow, as the end of the input does, and returns their events. */
  end(): NfEvent[];
}

/** One call of the chain, once its shares have run. */
interface Settled {
  readonly outcome: number;
  readonly events: NfEvent[];
  readonly replacement?: ParsedFrame;
}

function parseEvents(lines: string): NfEvent[] {
  return lines.split('\n').flatMap((line) => (line === '' ? [] : [JSON.parse(line) as NfEvent]));
}

class Run implements TestRun {
  readonly warnings: readonly string[];
  readonly sent: Outgoing[] = [];
  private readonly chain: Chain;
  private readonly admission: Admission;
  private readonly stage: SharedStage;
  private readonly store: StateStore = new StateStore();
  /** That of each flow's first packet. */
  private readonly links: LinkHeader[] = [];
  private readonly totals: CounterTotals = new CounterTotals();
  private readonly depthLimit: number;
  private nowUs: number = 0;
  private packets: number = 0;

  constructor(chain: Chain, tunnels: Tunnels | undefined) {
    this.depthLimit = depthLimitOf(chain, tunnels);
    this.chain = chain;
    this.warnings = chain.warnings;
    this.admission = new Admission({ maxFlows: MAX_FLOWS, stages: chain.stages, tickers: chain.tickers });
    this.stage = new SharedStage(chain.sharers, DEFAULT_SHARED_LIMITS, MAX_STATE_BYTES);
  }

  get counters(): Record<string, number> {
    return this.totals.toRecord();
  }

  send(input: Uint8Array): Sent {
    const { chain, admission, store } = this;
    const given = parseFrame(new Uint8Array(input), this.depthLimit);
    const earlier = this.catchUp();
    const number = ++this.packets;
    const flow = admission.admit(given.packet, this.nowUs, 0, true);
    if (flow === Refusal.translateFailed) {
      const what = `${chain.names[admission.failedStage]} failed to translate the flow of packet ${number}`;
      throw new Error(`${what}: ${messageOf(admission.error)}`, { cause: admission.error });
    }
    if (flow < 0) return this.withShared({ ...given, verdict: 'refused', events: earlier, sent: [], state: {} });

    const link = linkHeaderOf(parseFrame(new Uint8Array(input), this.depthLimit).packet);
    if (!store.has(flow)) {
      openFlow(store, flow, admission);
      this.links[flow] = link;
    }
    const sentBefore = this.sent.length;
    const ran = runPacket(chain, store, this.occasion(flow, admission.flags), given.packet);
    const { outcome, events, replacement } = this.settle(ran, link);
    // Parsed anew, since a packet that was resized no longer lies in `given.frame`.
    const left =
      replacement ?? parseUnder(link, given.packet.isRebuilt ? given.packet.rebuiltFrame().bytes : given.frame);
    const rejection = outcome === Outcome.reject ? buildRejection(left.packet) : undefined;
    if (rejection !== undefined) this.sent.push(parseUnder(link, frameUnder(link, rejection, true).bytes));
    const after = new DataView(store.view.buffer, store.view.byteOffset + store.offset(flow), store.length(flow));
    return this.withShared({
      ...left,
      verdict: VERDICTS.get(outcome) ?? 'refused',
      events: [...earlier, ...events],
      sent: this.sent.slice(sentBefore),
      state: Object.fromEntries(chain.names.map((name) => [name, readState(after, name)])),
    });
  }

  advance(duration: string): NfEvent[] {
    this.nowUs += parseDurationUs(String(duration));
    return this.catchUp();
  }

  end(): NfEvent[] {
    const events = this.catchUp();
    for (let flow = this.admission.pollAny(); flow >= 0; flow = this.admission.pollAny()) {
      events.push(...this.endFlow(flow, 'end'));
    }
    return events;
  }

  /** Ends the idle flows and fires the ticks that are due, as they come. */
  private catchUp(): NfEvent[] {
    const { chain, admission, store } = this;
    const events: NfEvent[] = [];
    admission.advance(this.nowUs);
    for (;;) {
      const expired = admission.pollExpired();
      const flow = expired >= 0 ? expired : admission.pollTick();
      if (flow < 0) return events;
      if (expired >= 0) events.push(...this.endFlow(flow, 'idle'));
      else {
        const ran = runTick(chain, store, this.occasion(flow), admission.ticks.nfId);
        events.push(...this.settle(ran, this.links[flow]).events);
      }
    }
  }

  private endFlow(flow: number, reason: EndReason): NfEvent[] {
    const ran = runEnd(this.chain, this.store, this.occasion(flow), reason);
    this.store.delete(flow);
    this.admission.recycle(flow);
    return this.settle(ran, this.links[flow]).events;
  }

  private occasion(flow: number, flags: number = 0): Occasion {
    return { flow, flags, nowUs: this.admission.flowTimeUs, number: this.packets };
  }

  /** Runs the shares of the call that has just had the outcome `ran`, and notes what it sent. */
  private settle(ran: number, link: LinkHeader): Settled {
    const { chain, stage } = this;
    if (ran === Outcome.error) throw new Error(chain.error);
    if (chain.effects.length === 0) return { outcome: ran, events: parseEvents(chain.events) };
    const effects = new EffectReader();
    effects.open(chain.effects.view, 0, chain.effects.length);
    const shared = stage.run(effects);
    if (shared === Outcome.error) throw new Error(stage.error);
    if (!VERDICTS.has(shared)) return { outcome: shared, events: [] };
    for (const count of stage.counts) this.totals.add(count);
    for (effects.rewind(); effects.next(); ) if (effects.kind === EffectKind.counted) this.totals.add(effects.counted);
    const { sent, replacement } = madeFrames(effects, link);
    this.sent.push(...sent);
    const outcome = ran === Outcome.forward ? shared : ran;
    return { outcome, events: parseEvents(chain.events + stage.events), replacement };
  }

  private withShared(result: Omit<Sent, 'shared'>): Sent {
    const { table } = this.stage;
    table.expire(this.nowUs);
    const entries = table.entries();
    const keysOf = (name: string, index: number): Sent['state'] =>
      Object.fromEntries(
        entries
          .filter(({ nfId }) => nfId === this.chain.nfIds[index])
          .map(({ key, state }) => [key, readState(state, name)]),
      );
    return {
      ...result,
      shared: Object.fromEntries(this.chain.names.map((name, index) => [name, keysOf(name, index)])),
    };
  }
}

/** Sets up a chain. Options are written as in a config file, but a `file` option takes the file's text. */
export function testChain(
  entries: readonly ChainEntry[],
  { seed = 1, isMirror, tunnels }: { seed?: number; isMirror?: boolean; tunnels?: 'open' | 'closed' } = {},
): TestRun {
  return new Run(new Chain(entries.map(linkOf), { seed, isMirror, maxStateBytes: MAX_STATE_BYTES }), tunnels);
}

/** Sets up a chain of one NF. */
export function testNf(nf: AnyNf, options: Record<string, unknown> = {}): TestRun {
  return testChain([{ ...options, use: nf }]);
}
