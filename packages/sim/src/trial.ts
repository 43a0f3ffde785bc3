import { type CaptureBatch, parseCapture } from '@snf/capture';
import { loggersPerUnit, type NodeId, type Settings, type Summary } from '@snf/core';
import type { Chain } from '@snf/runtime/internal';
import { Bounded } from './checks/bounded.ts';
import { Fenced } from './checks/fenced.ts';
import { LoggedFirst } from './checks/logged-first.ts';
import { OnceInOrder } from './checks/once-in-order.ts';
import { StateWitness, witnessed } from './checks/state-witness.ts';
import type { Invariant, Violation } from './checks/violations.ts';
import { WithinCapacity } from './checks/within-capacity.ts';
import type { Observer } from './observer.ts';
import { recorder, runInline, type Transcript } from './oracle.ts';
import { Simulation } from './simulation.ts';

/** Far longer than the detection of any number of faults takes. */
const PATIENCE_US: number = 600e6;

export interface TrialOptions {
  /** A pcap file of IP packets. */
  readonly capture: Uint8Array;
  readonly chain: Chain;
  readonly settings: Settings;
  /** Default: 65. */
  readonly hopUs?: number;
  /** Default: 0. */
  readonly startupUs?: number;
  /** Default: 0. */
  readonly packetCostUs?: number;
  /** Default: 1024. */
  readonly window?: number;
  readonly observers?: readonly Observer[];
  /** Its releases then go unseen, as in a real run of that kind. Default: false. */
  readonly isUnpaced?: boolean;
  /** Called as a unit is about to run a packet. */
  beforePacket?(unit: NodeId, packet: number): void;
}

export interface Verdict extends Transcript {
  readonly summary: Summary;
  readonly violations: Violation[];
}

/** What flows send at the end of the input comes in pieces of no set size. */
function sameBytes(pieces: Uint8Array[], otherPieces: Uint8Array[]): boolean {
  const [one, other] = [pieces, otherPieces].map((each) => each.flatMap((piece) => Array.from(piece)));
  return one.length === other.length && one.every((byte, at) => byte === other[at]);
}

/** A simulation under the checkers, held against the inline engine. Plan faults on `simulation`, then `judge`. */
export class Trial {
  readonly simulation: Simulation<CaptureBatch>;
  readonly fenced: Fenced;
  private readonly violations: Violation[] = [];
  private readonly expected: Transcript & { summary: Summary };
  private readonly transcript: ReturnType<typeof recorder> = recorder();
  private readonly onceInOrder: OnceInOrder | undefined;

  constructor(options: TrialOptions) {
    const { capture, chain, settings, hopUs = 65, startupUs = 0, window = 1024, isUnpaced } = options;
    const witness = new StateWitness(this.report);
    this.expected = runInline(capture, witnessed(chain, witness.learn), settings);
    this.onceInOrder = isUnpaced ? undefined : new OnceInOrder(this.report);
    this.fenced = new Fenced(this.report);
    const observers: Observer[] = [
      ...(this.onceInOrder ? [this.onceInOrder] : []),
      this.fenced,
      new WithinCapacity(this.report),
      new Bounded(this.report, { window, maxUnits: settings.units.max, maxFlows: settings.flows.max }),
      ...(loggersPerUnit(settings) > 0 ? [new LoggedFirst(this.report)] : []),
      ...(options.observers ?? []),
    ];
    const batches = parseCapture(capture);
    const numberOf = (batch: CaptureBatch, index: number): number =>
      batches.slice(0, batches.indexOf(batch)).reduce((sum, { count }) => sum + count, index + 1);
    const release = (batch: CaptureBatch, index: number): void => {
      for (const observer of observers) observer.released?.(numberOf(batch, index));
    };
    const write = (batch: CaptureBatch): void => {
      for (let index = 0; chain.sharers.length > 0 && index < batch.count; index++) {
        if (batch.omitted[index] !== 0) this.onceInOrder?.withdraw(numberOf(batch, index));
      }
      this.transcript.destination.write(batch);
    };
    const chainFor = (unit: NodeId): Chain =>
      witnessed(chain, (packet, state) => {
        witness.check(packet, state);
        options.beforePacket?.(unit, packet);
      });
    const destination = { ...this.transcript.destination, release: isUnpaced ? undefined : release, write };
    const common = { settings, chain, hopUs, startupUs, window, observers, packetCostUs: options.packetCostUs };
    this.simulation = new Simulation({ ...common, destination, sendsEvents: true, chainFor, isUnpaced });
    for (const batch of batches) this.simulation.intake.push(batch);
    this.simulation.intake.end();
  }

  judge(): Verdict {
    const { simulation, expected, transcript } = this;
    const isDone = simulation.run(PATIENCE_US) === 'done';
    const summary = simulation.summary();
    if (!isDone)
      this.report('I7', `the run is stuck after ${summary.packets.out} of ${expected.summary.packets.out} packets`);
    else {
      this.onceInOrder?.finish(summary, expected.summary.packets.in);
      const counts = ({ packets, unsent, counters, ticks, bytes, flows, usage }: Summary): string =>
        JSON.stringify([packets, unsent, counters, ticks, bytes, flows, usage]);
      if (!sameBytes(transcript.output, expected.output)) this.report('output', "the packets differ from inline's");
      else if (transcript.events !== expected.events) this.report('output', "the events differ from inline's");
      else if (counts(summary) !== counts(expected.summary)) this.report('output', "the counts differ from inline's");
    }
    return { output: transcript.output, events: transcript.events, summary, violations: this.violations };
  }

  /** The first of each kind tells the story. */
  private readonly report = (invariant: Invariant, detail: string): void => {
    if (!this.violations.some((violation) => violation.invariant === invariant))
      this.violations.push({ invariant, detail });
  };
}
