import { generateWorkload } from '@snf/capture';
import type { Chain } from '@snf/runtime/internal';

const PACKETS: number = 5000;
const FLOWS: number = 100;
/** Roughly, with the generator's mixed sizes. */
const BITS: number = PACKETS * 8000;
const RATE_BPS: number = 1e9;
const FEWEST_TICKS: number = 4;
const MOST_TICKS: number = 1000;

/** The capture to check with when none is given. It is slowed down until each flow has a few ticks. */
export function sampleTraffic({ tickers }: Chain, seed: number): Iterable<Uint8Array> {
  const periodsUs = tickers.map(({ everyUs }) => everyUs);
  const durationUs = Math.min(FEWEST_TICKS * Math.max(0, ...periodsUs), MOST_TICKS * Math.min(...periodsUs));
  const rateBps = Math.max(1, Math.min(RATE_BPS, (BITS * 1e6) / durationUs));
  return generateWorkload({ packets: PACKETS, flows: FLOWS, rateBps, seed });
}
