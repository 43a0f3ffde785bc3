import { CaptureError } from '../format.ts';

export interface WorkloadOptions {
  /** Default 100,000. */
  packets?: number;
  /** Default: one for every 32 packets. */
  flows?: number;
  /** The average rate on the wire, in bits per second. Default 1 Gbps. */
  rateBps?: number;
  /** The length of every frame. Default: mixed. */
  sizeBytes?: number;
  /** Default 1. */
  seed?: number;
  /** `bursty` (default): heavy-tailed two-way flows. `uniform`: each packet picks its flow at random. */
  pattern?: 'bursty' | 'uniform';
  /** `steady` (default), or a `wave` that rises from a tenth of its peak and falls back. */
  shape?: 'steady' | 'wave';
}

export interface Workload extends Readonly<Required<Omit<WorkloadOptions, 'sizeBytes'>>> {
  readonly sizeBytes: number | undefined;
}

export const MAX_FLOWS: number = 2 ** 24;
const MAX_PACKETS: number = 2 ** 32 - 1;
const PACKETS_PER_FLOW: number = 32;

function checkWhole(name: string, value: number, least: number, most: number): void {
  if (Number.isInteger(value) && value >= least && value <= most) return;
  throw new CaptureError(`${name} must be a whole number from ${least} to ${most}, not ${value}`);
}

function checkChoice(name: string, value: string, choices: readonly string[]): void {
  if (!choices.includes(value)) throw new CaptureError(`${name} must be ${choices.join(' or ')}, not ${value}`);
}

export function resolveWorkload(options: WorkloadOptions): Workload {
  const { packets = 100_000, rateBps = 1e9, sizeBytes, seed = 1, pattern = 'bursty', shape = 'steady' } = options;
  const { flows = Math.min(Math.ceil(packets / PACKETS_PER_FLOW), MAX_FLOWS) } = options;
  checkWhole('packets', packets, 1, MAX_PACKETS);
  checkWhole('flows', flows, 1, MAX_FLOWS);
  if (flows > packets) throw new CaptureError(`${flows} flows need at least as many packets, not ${packets}`);
  if (!(rateBps > 0 && Number.isFinite(rateBps))) throw new CaptureError(`the rate must be above 0, not ${rateBps}`);
  if (sizeBytes !== undefined) checkWhole('the packet size in bytes', sizeBytes, 54, 65_535);
  checkWhole('the seed', seed, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
  checkChoice('the pattern', pattern, ['bursty', 'uniform']);
  checkChoice('the shape', shape, ['steady', 'wave']);
  return { packets, flows, rateBps, sizeBytes, seed, pattern, shape };
}
