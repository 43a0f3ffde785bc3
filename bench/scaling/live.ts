import { percent, time } from '../paper/table.ts';
import { measureUnitPps } from './calibrate.ts';
import { type Finding, inTurns, medians, type Plan } from './experiment.ts';
import type { Load, Trip } from './sender.ts';
import { CALM_LIMIT_SECONDS, type Session, serve } from './session.ts';

const FLOWS: number = 300;
/** The default of `units.max`. */
const MOST_UNITS: number = 8;
const LIGHT_FLOWS: number = 200;
const HEAVY_FLOW: number = LIGHT_FLOWS;

function evenly(index: number): number {
  return index % FLOWS;
}

function unanswered(trips: readonly Trip[]): number {
  return trips.filter(({ returnedMs }) => returnedMs === Infinity).length;
}

/** Of the answered packets that were sent from `fromSeconds` on. Infinity if there are none. */
function p99Us(trips: readonly Trip[], fromSeconds: number = 0): number {
  const answered = trips.filter(({ sentMs, returnedMs }) => sentMs >= fromSeconds * 1000 && returnedMs !== Infinity);
  const sorted = Float64Array.from(answered, ({ sentMs, returnedMs }) => (returnedMs - sentMs) * 1000).sort();
  return sorted[Math.ceil(sorted.length * 0.99) - 1] ?? Infinity;
}

function latency(us: number): string {
  return us === Infinity ? 'n/a' : time(us);
}

function duration(seconds: number): string {
  return `${Number(seconds.toFixed(2))} s`;
}

/** Every round has a service of its own, and so a cold start. */
async function measure<Key extends string>(
  plan: Plan,
  load: Load,
  figuresOf: (session: Session) => Record<Key, number>,
): Promise<Record<Key, number>> {
  const [runs] = await inTurns([load], plan.rounds, async () => figuresOf(await serve(load)));
  return medians(runs);
}

export async function coldStart(plan: Plan): Promise<Finding[]> {
  const load: Load = { packetsPerSecond: 2500, seconds: 12 * plan.scale, flowOf: evenly };
  const warmSeconds = 5 * plan.scale;
  const { refused, lost, sent, peakUnits, warmP99Us, calmSeconds } = await measure(plan, load, (session) => ({
    refused: session.refused,
    lost: unanswered(session.trips),
    sent: session.trips.length,
    peakUnits: session.peakUnits,
    warmP99Us: p99Us(session.trips, warmSeconds),
    calmSeconds: session.calmSeconds,
  }));
  const isCalm = calmSeconds !== Infinity;
  return [
    {
      work: `Live, 1 ms NF, 2,500 packets a second in ${FLOWS} flows for ${duration(load.seconds)}, from a cold start`,
      measured: [
        `${refused} refused and ${lost} unanswered of ${sent}`,
        `peak units ${peakUnits}`,
        `p99 ${latency(warmP99Us)} after ${duration(warmSeconds)}`,
        isCalm ? `1 unit ${duration(calmSeconds)} after the load` : `not idle on 1 unit after ${CALM_LIMIT_SECONDS} s`,
      ].join('; '),
      goal: 'None refused; at most 5 units; p99 under 50 ms after 5 s; back to 1 unit',
      isMet: refused === 0 && lost === 0 && peakUnits <= 5 && warmP99Us < 50_000 && isCalm,
    },
  ];
}

export async function overload(plan: Plan): Promise<Finding[]> {
  const capacityPps = MOST_UNITS * measureUnitPps();
  const load: Load = { packetsPerSecond: Math.round(2 * capacityPps), seconds: 10 * plan.scale, flowOf: evenly };
  const warmSeconds = 3 * plan.scale;
  // Replies that come after the load are left out, or a long queue would pass for capacity.
  const served = (trips: readonly Trip[], fromSeconds: number): number =>
    trips.filter(({ returnedMs }) => returnedMs >= fromSeconds * 1000 && returnedMs < load.seconds * 1000).length /
    (capacityPps * (load.seconds - fromSeconds));
  let retirements = 0;
  const { whole, wholeP99Us, warm, warmP99Us, peakUnits } = await measure(plan, load, (session) => {
    // A median would hide the one round in which a unit retired.
    retirements += session.retirements;
    return {
      whole: served(session.trips, 0),
      wholeP99Us: p99Us(session.trips),
      warm: served(session.trips, warmSeconds),
      warmP99Us: p99Us(session.trips, warmSeconds),
      peakUnits: session.peakUnits,
    };
  });
  const offered = `${load.packetsPerSecond.toLocaleString('en')} packets a second for ${duration(load.seconds)}`;
  return [
    {
      work: `Live, 1 ms NF, twice what ${MOST_UNITS} units can take (${offered}), from a cold start`,
      measured: [
        `whole run: ${percent(whole)} of capacity served, p99 ${latency(wholeP99Us)}`,
        `after ${duration(warmSeconds)}: ${percent(warm)}, p99 ${latency(warmP99Us)}`,
        `peak units ${peakUnits}`,
        retirements === 0 ? 'no unit retired' : `retirements in all rounds: ${retirements}`,
      ].join('; '),
      goal: '90% of their capacity served, with p99 under 250 ms (judged after 3 s); no unit retires',
      isMet: warm >= 0.9 && warmP99Us < 250_000 && retirements === 0,
    },
  ];
}

export async function heavyFlow(plan: Plan): Promise<Finding[]> {
  const flowOf = (index: number): number => (index % 4 === 0 ? (index / 4) % LIGHT_FLOWS : HEAVY_FLOW);
  const load: Load = { packetsPerSecond: 4000, seconds: 10 * plan.scale, flowOf };
  const { heavyLoss, heavyP99Us, lightLoss, lightP99Us } = await measure(plan, load, ({ trips }) => {
    const heavy = trips.filter(({ flow }) => flow === HEAVY_FLOW);
    const light = trips.filter(({ flow }) => flow !== HEAVY_FLOW);
    return {
      heavyLoss: unanswered(heavy) / heavy.length,
      heavyP99Us: p99Us(heavy),
      lightLoss: unanswered(light) / light.length,
      lightP99Us: p99Us(light),
    };
  });
  const flows = `one flow at 3,000 packets a second beside ${LIGHT_FLOWS} at 1,000 in all`;
  return [
    {
      work: `Live, 1 ms NF, ${flows}, for ${duration(load.seconds)}`,
      measured: [
        `the heavy flow: ${percent(heavyLoss)} lost, p99 ${latency(heavyP99Us)}`,
        `its neighbours: ${(lightLoss * 100).toFixed(2)}% lost, p99 ${latency(lightP99Us)}`,
      ].join('; '),
      goal: 'Only the heavy flow loses packets, and none waits for seconds (p99 under 1 s)',
      isMet: lightLoss === 0 && Math.max(heavyP99Us, lightP99Us) < 1e6,
    },
  ];
}
