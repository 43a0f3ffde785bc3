// A user's strategy runs inside the controller, which trusts its answers: each one is checked on the way.
import { inspect } from 'node:util';
import type { Detector, Estimator } from '@snf/flowlet';
import { RunError } from '@snf/host';
import { type Assigner, type LoadMeter, NO_FIT } from '@snf/packing';
import type { Replicator } from '@snf/replication';
import { describeThrown } from './evaluate.ts';
import type { Slot, StrategyOf } from './strategy-registry.ts';

function show(value: unknown): string {
  return value instanceof Promise ? 'a promise' : inspect(value, { depth: 1, breakLength: Number.POSITIVE_INFINITY });
}

function attempt<T>(who: string, method: string, call: () => T): T {
  try {
    return call();
  } catch (error) {
    throw new RunError(`${who}: ${method} threw: ${describeThrown(error)}`);
  }
}

function wrongAnswer(who: string, method: string, answer: unknown, expected: string): RunError {
  return new RunError(`${who}: ${method} returned ${show(answer)}; it must return ${expected}`);
}

function attemptRate(who: string, method: string, call: () => number): number {
  const rateBps = attempt(who, method, call);
  if (Number.isFinite(rateBps) && rateBps >= 0) return rateBps;
  throw wrongAnswer(who, method, rateBps, 'a finite rate of 0 or more, in bits per second');
}

function isIndex(value: number, length: number): boolean {
  return Number.isInteger(value) && value >= 0 && value < length;
}

function guardDetector(inner: Detector, who: string): Detector {
  const timeoutUs = inner.timeoutUs ?? Number.POSITIVE_INFINITY;
  if (typeof timeoutUs !== 'number' || !(timeoutUs >= 0)) {
    throw new RunError(`${who}: timeoutUs is ${show(timeoutUs)}; it must be a number of 0 or more`);
  }
  return {
    timeoutUs,
    startsFlowlet(gapUs, flowletBytes, packetBytes): boolean {
      const starts = attempt(who, 'startsFlowlet', () => inner.startsFlowlet(gapUs, flowletBytes, packetBytes));
      if (typeof starts !== 'boolean') throw wrongAnswer(who, 'startsFlowlet', starts, 'true or false');
      return starts;
    },
  };
}

function guardEstimator(inner: Estimator, who: string): Estimator {
  return {
    next: (previousBps, measuredBps, samples) =>
      attemptRate(who, 'next', () => inner.next(previousBps, measuredBps, samples)),
  };
}

function guardLoadMeter(inner: LoadMeter, who: string): LoadMeter {
  return {
    bucketUs: inner.bucketUs,
    windowUs: inner.windowUs,
    drained: (bytes, nowUs) => attempt(who, 'drained', () => inner.drained(bytes, nowUs)),
    loadBps: (backlogBytes, nowUs) => attemptRate(who, 'loadBps', () => inner.loadBps(backlogBytes, nowUs)),
  };
}

function guardAssigner(inner: Assigner, who: string): Assigner {
  return {
    handsOver: inner.handsOver === true,
    defers: inner.defers === true,
    assign(flowlet, units): number {
      const index = attempt(who, 'assign', () => inner.assign(flowlet, units));
      if (index === NO_FIT || isIndex(index, units.length)) return index;
      throw wrongAnswer(who, 'assign', index, `an index into units (0 to ${units.length - 1}) or NO_FIT (-1)`);
    },
  };
}

function guardReplicator(inner: Replicator, who: string): Replicator {
  return {
    choose(units, holder, chosen): number {
      const count = attempt(who, 'choose', () => inner.choose(units, holder, chosen));
      if (!isIndex(count, units.length)) {
        throw wrongAnswer(who, 'choose', count, `how many indexes it wrote to chosen (0 to ${units.length - 1})`);
      }
      for (let at = 0; at < count; at++) {
        const index = chosen[at];
        if (isIndex(index, units.length) && index !== holder && chosen.indexOf(index) === at) continue;
        const expected = `distinct indexes below ${units.length} other than the holder's (${holder})`;
        throw new RunError(`${who}: choose wrote ${chosen.subarray(0, count).join(', ')}; it must write ${expected}`);
      }
      return count;
    },
  };
}

interface Guard<Strategy> {
  readonly methods: readonly string[];
  wrap(inner: Strategy, who: string): Strategy;
}

export const GUARDS: { readonly [S in Slot]: Guard<StrategyOf<S>> } = {
  detector: { methods: ['startsFlowlet'], wrap: guardDetector },
  estimator: { methods: ['next'], wrap: guardEstimator },
  loadMeter: { methods: ['drained', 'loadBps'], wrap: guardLoadMeter },
  assigner: { methods: ['assign'], wrap: guardAssigner },
  replicator: { methods: ['choose'], wrap: guardReplicator },
};
