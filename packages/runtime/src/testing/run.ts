import { Admission, Refusal } from '@snf/flows';
import { StateStore } from '@snf/ft';
import { LinkType, type Packet, ParseResult } from '@snf/packet';
import { PacketView } from '@snf/packet/internal';
import type { EndReason, Verdict } from '../api.ts';
import { Chain, Outcome } from '../chain.ts';
import { checkNf } from '../check-nf.ts';
import { convertOptions, spellOut } from '../config/convert.ts';
import { plainValue, type Setting, settingOf } from '../config/setting.ts';
import { messageOf } from '../failure.ts';
import { openFlow, runEnd, runPacket } from '../flow-runner.ts';
import type { OptionFile } from '../options.ts';
import { parseDurationUs } from '../quantity.ts';
import type { AnyNf, ChainLink } from '../setup.ts';
import { readState } from '../state/store.ts';
import { isMapping } from '../values.ts';

const MAX_FLOWS: number = 1_000_000;
const MAX_STATE_BYTES: number = 1_000_000;
/** Tells a default path from a file's text. */
const DEFAULTS_FOLDER: string = 'defaults';

/** One NF of a chain and its options, as in a config file. */
export interface ChainEntry {
  readonly use: AnyNf;
  /** Default: the NF's own name. */
  readonly as?: string;
  readonly [option: string]: unknown;
}

/** One line of an events file. */
export interface NfEvent {
  readonly nf: string;
  readonly packet: number;
  // biome-ignore lint/suspicious/noExplicitAny: parsed JSON, which a test reads without casts.
  readonly data: any;
}

/** What became of one packet. */
export interface Sent {
  /** `refused`: by a full pool, a translated key that is taken, or the limit on state. */
  readonly verdict: Verdict | 'refused';
  /** The packet as the chain left it. It stays valid. */
  readonly packet: Packet;
  /** The same as bytes, which can be sent again. */
  readonly frame: Uint8Array;
  readonly events: NfEvent[];
  /** The flow's state after this packet, by NF name and key. */
  readonly state: Record<string, Record<string, unknown>>;
}

/** A chain under test. Time starts at 0 and moves only in `advance`. What an NF throws, these throw. */
export interface TestRun {
  /** What `setup` passed to `warn`. */
  readonly warnings: readonly string[];
  /** Runs a copy of an Ethernet frame through the chain. */
  send(frame: Uint8Array): Sent;
  /** Lets time pass, such as `'2s'`, and returns the events of the flows that time out. */
  advance(duration: string): NfEvent[];
  /** Ends every flow, as the end of the input does, and returns their events. */
  end(): NfEvent[];
}

function parseEvents(lines: string): NfEvent[] {
  return lines.split('\n').flatMap((line) => (line === '' ? [] : [JSON.parse(line) as NfEvent]));
}

/** Nothing is read here, so a file is given as its text. */
function givenFile(file: Setting, key: string): OptionFile {
  if (file.origin.folder === DEFAULTS_FOLDER) throw new Error('a test reads no files, so give the text of this one');
  const value = plainValue(file);
  const { path = key, text } = isMapping(value) ? value : { text: value };
  if (typeof text !== 'string') throw new Error("expected the file's text, or { path, text }");
  return { path: String(path), text };
}

function linkOf({ use, as, ...given }: ChainEntry): ChainLink {
  const nf = checkNf(use, 'the NF under test');
  const name = as ?? nf.name;
  let values = given;
  if (nf.options) {
    const paths = { defaultsFolder: DEFAULTS_FOLDER, resolve: (_folder: string, text: string): string => text };
    const spelt = spellOut(nf.options, settingOf(given, { place: '', folder: '' }), `nf.${name}`, paths);
    values = convertOptions(nf.options, spelt, `nf.${name}`, givenFile);
  }
  // Units get their options as JSON.
  return { name, nf, options: JSON.parse(JSON.stringify(values)) };
}

class Run implements TestRun {
  readonly warnings: readonly string[];
  private readonly chain: Chain;
  private readonly admission: Admission;
  private readonly store: StateStore = new StateStore();
  private nowUs: number = 0;
  private packets: number = 0;

  constructor(chain: Chain) {
    this.chain = chain;
    this.warnings = chain.warnings;
    this.admission = new Admission({ maxFlows: MAX_FLOWS, stages: chain.stages });
  }

  send(input: Uint8Array): Sent {
    const { chain, admission, store } = this;
    const frame = new Uint8Array(input);
    const packet = new PacketView();
    const { length } = frame;
    if (packet.parse(frame, new DataView(frame.buffer), 0, length, length, LinkType.ethernet) !== ParseResult.ip) {
      throw new Error('the frame holds no well-formed IP packet, so it would reach no NF');
    }
    const events = this.endFlows('idle');
    const number = ++this.packets;
    const flow = admission.admit(packet, this.nowUs, 0, true);
    if (flow === Refusal.translateFailed) {
      const what = `${chain.names[admission.failedStage]} failed to translate the flow of packet ${number}`;
      throw new Error(`${what}: ${messageOf(admission.error)}`, { cause: admission.error });
    }
    if (flow < 0) return { verdict: 'refused', packet, frame, events, state: {} };

    if (!store.has(flow)) openFlow(store, flow, admission);
    const outcome = runPacket(
      chain,
      store,
      { flow, flags: admission.flags, nowUs: admission.flowTimeUs, number },
      packet,
    );
    if (outcome === Outcome.error) throw new Error(chain.error);
    const after = new DataView(store.view.buffer, store.view.byteOffset + store.offset(flow), store.length(flow));
    return {
      verdict: outcome === Outcome.forward ? 'forward' : outcome === Outcome.drop ? 'drop' : 'refused',
      packet,
      frame,
      events: [...events, ...parseEvents(chain.events)],
      state: Object.fromEntries(chain.names.map((name) => [name, readState(after, name)])),
    };
  }

  advance(duration: string): NfEvent[] {
    this.nowUs += parseDurationUs(String(duration));
    return this.endFlows('idle');
  }

  end(): NfEvent[] {
    return [...this.endFlows('idle'), ...this.endFlows('end')];
  }

  private endFlows(reason: EndReason): NfEvent[] {
    const { chain, admission, store } = this;
    const poll = (): number => (reason === 'idle' ? admission.pollExpired() : admission.pollAny());
    let lines = '';
    admission.advance(this.nowUs);
    for (let flow = poll(); flow >= 0; flow = poll()) {
      const outcome = runEnd(
        chain,
        store,
        { flow, flags: 0, nowUs: admission.flowTimeUs, number: this.packets },
        reason,
      );
      store.delete(flow);
      admission.recycle(flow);
      if (outcome === Outcome.error) throw new Error(chain.error);
      lines += chain.events;
    }
    return parseEvents(lines);
  }
}

/** Sets up a chain. Options are written as in a config file, but a `file` option takes the file's text. */
export function testChain(entries: readonly ChainEntry[], { seed = 1 }: { seed?: number } = {}): TestRun {
  return new Run(new Chain(entries.map(linkOf), { seed, maxStateBytes: MAX_STATE_BYTES }));
}

/** Sets up a chain of one NF. */
export function testNf(nf: AnyNf, options: Record<string, unknown> = {}): TestRun {
  return testChain([{ ...options, use: nf }]);
}
