import { Controller, LogType, type Message, MessageType, Work, WorkFlag, WorkKind } from '@snf/core';
import { timeoutSizeDetector } from '@snf/flowlet';
import { NO_FIT } from '@snf/packing';
import { ticketsIn } from '../../src/checks/records.ts';
import type { Node } from '../../src/node.ts';
import type { Observer } from '../../src/observer.ts';
import { Trial, type TrialOptions } from '../../src/trial.ts';
import { makeCapture, makeChain, makeSettings, type TestPacket } from './fixtures.ts';

type Pattern = string | RegExp;
type Overrides = NonNullable<Parameters<typeof makeSettings>[0]>;
export type ScriptOptions = Overrides & Pick<TrialOptions, 'window' | 'hopUs' | 'startupUs' | 'observers'>;

const TYPE_NAMES = { ...MessageType, ...LogType };
const matches = (pattern: Pattern, line: string) =>
  typeof pattern === 'string' ? pattern === line : pattern.test(line);

/** Ends of flows and notes to forget ride along with packets, and are named only when they travel alone. */
function listed(records: string[]) {
  const packets = records.filter((record) => record !== 'end' && record !== 'forget');
  return (packets.length > 0 ? packets : records).join();
}

/** Packets of one flow, at these times. */
export const oneFlow = (...timesUs: number[]): TestPacket[] => timesUs.map((atUs) => ({ flow: 0, atUs }));

/** Every packet is a flowlet, and goes to the unit that `route` names for it: 'ABA'. Two units, and no pushes. */
export function routed(route: string, packets: TestPacket[], options: ScriptOptions = {}): Script {
  const assigner = () => {
    let next = 0;
    return {
      assign(_flowlet, units) {
        const name = route[next++];
        const rank = units.findIndex(({ id }) => script.nameOf(id) === name);
        return rank < 0 ? NO_FIT : rank;
      },
    };
  };
  const detector = () => timeoutSizeDetector({ timeoutUs: 500, sizeBytes: 1 });
  const script = new Script(packets, {
    stateTransfer: 'reactive',
    ...options,
    units: { min: 2, idleTimeoutUs: 100e6, ...options.units },
    strategies: { assigner, detector, ...options.strategies },
  });
  return script;
}

/**
 * A trial that is told as lines, which also serve as the cues for faults. Units are A, B, C in the order in which
 * they start, and A's loggers are a1, a2. Packets go by their number in the input, from 1:
 *
 *     sent A>a1 log 2    got A>a1 log 2    A runs 2    release 2    crash A    stopped A    active B    inactive B
 */
export class Script implements Observer {
  readonly trial: Trial;
  readonly lines: { text: string; atUs: number }[] = [];
  /** By packet number. */
  readonly slots: number[] = [];
  private readonly names = new Map<number, string>();
  private readonly contents = new Map<string, string>();
  private readonly cues: { pattern: Pattern; action: () => void }[] = [];
  private readonly holds: { pattern: Pattern; delayUs: number }[] = [];
  private readonly stopped = new Set<Node>();
  private active: number[] = [];
  private units = 0;

  constructor(packets: TestPacket[], { window, hopUs, startupUs, observers = [], ...overrides }: ScriptOptions = {}) {
    this.trial = new Trial({
      capture: makeCapture(packets),
      chain: makeChain(),
      settings: makeSettings(overrides),
      window,
      hopUs,
      startupUs,
      observers: [this, ...observers],
      beforePacket: (unit, packet) => {
        this.tell(`${this.nameOf(unit)} runs ${packet}`);
        this.beforePacket?.(this.simulation.network.nodes[unit] as Node, packet);
      },
    });
    this.simulation.network.delayUs = (from, to, message) => {
      const text = this.describe(from, to, message);
      const index = this.holds.findIndex(({ pattern }) => matches(pattern, text));
      return index < 0 ? 0 : this.holds.splice(index, 1)[0].delayUs;
    };
  }

  beforePacket?: (unit: Node, packet: number) => void;

  get simulation() {
    return this.trial?.simulation;
  }

  nameOf(id: number) {
    return this.names.get(id);
  }

  node(name: string) {
    return this.simulation.network.nodes.find((node) => node && this.nameOf(node.id) === name) as Node;
  }

  /** Delays the first such message, and with it those behind it on its link. */
  hold(pattern: Pattern, delayUs: number) {
    this.holds.push({ pattern, delayUs });
    return this;
  }

  /** Acts once, as soon as the process that caused the line has finished its step. */
  on(pattern: Pattern, action: () => void) {
    this.cues.push({ pattern, action });
    return this;
  }

  crash(name: string, cue: Pattern) {
    return this.on(cue, () => {
      this.tell(`crash ${name}`);
      this.simulation.machines.crash(this.node(name));
    });
  }

  freeze(name: string, cue: Pattern, durationUs: number) {
    return this.on(cue, () => {
      this.tell(`freeze ${name}`);
      this.simulation.machines.freeze(this.node(name), durationUs);
    });
  }

  /** Throws if a hold or a cue never came into play. */
  run() {
    const verdict = this.trial.judge();
    const unused = [...this.holds, ...this.cues];
    if (unused.length > 0) this.fail(`never happened: ${unused[0].pattern}`);
    return { ...verdict, broken: verdict.violations.map(({ invariant }) => invariant) };
  }

  /** Throws unless these lines came in this order, with any others between them. */
  expectStory(...patterns: Pattern[]) {
    let at = -1;
    for (const pattern of patterns) {
      const after = at;
      at = this.lines.findIndex(({ text }, index) => index > after && matches(pattern, text));
      if (at < 0) this.fail(`missing or out of order: ${pattern}`);
    }
  }

  all(pattern: Pattern) {
    return this.lines.filter(({ text }) => matches(pattern, text)).map(({ text }) => text);
  }

  /** When it first happened. */
  timeUs(pattern: Pattern) {
    return (this.lines.find(({ text }) => matches(pattern, text)) ?? this.fail(`never happened: ${pattern}`)).atUs;
  }

  started(node: Node) {
    if (node.kind === 'unit') {
      const index = this.units++;
      this.names.set(node.id, index < 26 ? String.fromCharCode(65 + index) : `U${index}`);
    } else if (node.kind === 'logger') {
      const siblings = this.simulation.network.nodes.filter((other) => other?.unit === node.unit);
      this.names.set(node.id, `${this.nameOf(node.unit)?.toLowerCase()}${siblings.length - 1}`);
    } else {
      const count = this.simulation?.network.nodes.filter((other) => other?.kind === node.kind).length ?? 1;
      this.names.set(node.id, count > 1 ? `${node.kind}${count}` : node.kind);
    }
  }

  sent(from: Node, to: Node, message: Message) {
    this.tell(`sent ${this.describe(from, to, message)}`);
  }

  delivering(from: Node, to: Node, message: Message) {
    this.tell(`got ${this.describe(from, to, message)}`);
  }

  released(packet: number) {
    this.tell(`release ${packet}`);
  }

  private describe(from: Node, to: Node, message: Message) {
    const kind = message.control?.kind ?? TYPE_NAMES[message.type];
    const unit = from.kind === 'controller' ? to.unit : from.unit;
    const batch = `${unit} batch ${message.sequence}`;
    let detail = '';
    if (kind === 'view') detail = `epoch ${message.epoch}`;
    else if (kind === 'work') detail = this.describeWork(unit, message);
    else if (kind === 'log' || kind === 'logged' || kind === 'outputs') {
      if (!this.contents.has(batch)) {
        const records = ticketsIn(message).map((ticket) => this.contents.get(`${unit} ticket ${ticket}`) ?? '?');
        this.contents.set(batch, listed(records));
      }
      detail = this.contents.get(batch) ?? '';
    }
    return `${this.nameOf(from.id)}>${this.nameOf(to.id)} ${kind} ${detail}`.trim();
  }

  private describeWork(unit: number, message: Message) {
    const work = new Work();
    const records: string[] = [];
    for (let at = message.start; at < message.end; ) {
      at = work.read(message.view, at, message.end);
      if (work.kind === WorkKind.forget) {
        records.push('forget');
        continue;
      }
      const isSkipped = (work.flags & WorkFlag.skipped) !== 0;
      const record = work.endsFlow ? 'end' : isSkipped ? 'skip' : `${work.number}`;
      if (!work.endsFlow && !isSkipped) this.slots[work.number] = work.flow;
      this.contents.set(`${unit} ticket ${work.ticket}`, record);
      records.push(record);
    }
    return listed(records);
  }

  /** Stopping and scaling send no message of their own, so they are told ahead of the next line. */
  private tell(text: string) {
    const { network } = this.simulation;
    const { dispatcher } = this.simulation.pipeline;
    for (const node of network.nodes) {
      if (!node?.isFenced || this.stopped.has(node)) continue;
      this.stopped.add(node);
      this.record(`stopped ${this.nameOf(node.id)}`);
    }
    const active = dispatcher instanceof Controller ? dispatcher.units.map(({ id }) => id) : [];
    if (active.length !== this.active.length || active.some((id, rank) => id !== this.active[rank])) {
      for (const id of this.active) if (!active.includes(id)) this.record(`inactive ${this.nameOf(id)}`);
      for (const id of active) if (!this.active.includes(id)) this.record(`active ${this.nameOf(id)}`);
      this.active = active;
    }
    this.record(text);
  }

  private record(text: string) {
    const { agenda } = this.simulation;
    this.lines.push({ text, atUs: agenda.nowUs });
    for (const cue of this.cues.filter(({ pattern }) => matches(pattern, text))) {
      this.cues.splice(this.cues.indexOf(cue), 1);
      agenda.at(agenda.nowUs, cue.action);
    }
  }

  private fail(problem: string): never {
    const story = this.lines.slice(0, 300).map(({ text, atUs }) => `${atUs.toFixed(0).padStart(9)} ${text}`);
    throw new Error(`${problem}\n${story.join('\n')}`);
  }
}
