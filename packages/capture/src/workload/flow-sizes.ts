import type { Workload } from './options.ts';
import type { Random } from './random.ts';

const LARGE_SHARE: number = 0.05;
/** Large flows follow a capped Pareto law. With the small ones, these give some 32 packets per flow unscaled. */
const Pareto = { least: 40, most: 20_000, exponent: 0.8 } as const;
const SMALL_MOST: number = 10;
/** Small flows stay small until the large ones have been scaled up this many times. */
const SMALL_LAG: number = 20;
/** No flow takes more than this of the workload's average rate, as long as there are flows enough. */
const LARGEST_BPS: number = 100e6;
const GOLDEN_RATIO: number = (Math.sqrt(5) - 1) / 2;

function weightAt(quantile: number): number {
  if (quantile >= LARGE_SHARE) return 0.1 + (SMALL_MOST - 0.1) * ((1 - quantile) / (1 - LARGE_SHARE)) ** 1.5;
  return Math.min(Pareto.most, Pareto.least * (quantile / LARGE_SHARE) ** (-1 / Pareto.exponent));
}

/** The packets of each flow: heavy-tailed, at least one each, and exactly `packets` in all. */
export function drawFlowSizes({ packets, flows, rateBps }: Workload, random: Random): Uint32Array {
  // Evenly spread quantiles give even a small workload its share of the tail.
  const weights = new Float64Array(flows);
  const firstQuantile = random.fraction() * LARGE_SHARE;
  for (let flow = 0; flow < flows; flow++) weights[flow] = weightAt((firstQuantile + flow * GOLDEN_RATIO) % 1);

  const spare = packets - flows;
  const most = Math.max((packets * LARGEST_BPS) / rateBps, (1.25 * packets) / flows);
  const share = (weight: number, scale: number): number =>
    Math.min(most, weight * (weight > SMALL_MOST || scale < 1 ? scale : Math.max(1, scale / SMALL_LAG)));
  function totalAt(scale: number): number {
    let total = 0;
    for (let flow = 0; flow < flows; flow++) total += share(weights[flow], scale);
    return total;
  }
  let low = 1e-9;
  let high = 1e12;
  while (high > low * 1.005) {
    const middle = Math.sqrt(low * high);
    if (totalAt(middle) < spare) low = middle;
    else high = middle;
  }

  // Rounding the running total, not each share, makes the sum exact.
  const sizes = new Uint32Array(flows);
  const total = totalAt(high);
  let running = 0;
  let given = 0;
  for (let flow = 0; flow < flows; flow++) {
    running += share(weights[flow], high);
    const due = Math.round((running / total) * spare);
    sizes[flow] = 1 + due - given;
    given = due;
  }
  return sizes;
}
