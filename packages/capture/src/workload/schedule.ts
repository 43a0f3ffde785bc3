import type { Workload } from './options.ts';

export enum PacketKind {
  syn = 0,
  synAck = 1,
  handshakeAck = 2,
  fromClient = 3,
  fromServer = 4,
}

/** Decides the packets of a workload in time order. Its fields describe the one that `advance` moved to. */
export interface Schedule {
  readonly durationUs: number;
  readonly timeUs: number;
  readonly flow: number;
  readonly kind: number;
  readonly sizeBytes: number;
  advance(): void;
}

/** From the share of the traffic that has been sent to the share of the time that has passed. */
export type Shape = (sent: number) => number;

const TROUGH: number = 0.1;
const STEPS: number = 4096;

/** The integral of a raised cosine that runs from TROUGH to 1 and back, scaled to end at 1. */
function waveSentBy(time: number): number {
  return time - (((1 - TROUGH) / (1 + TROUGH)) * Math.sin(2 * Math.PI * time)) / (2 * Math.PI);
}

function waveTimeOf(sent: number): number {
  let low = 0;
  let high = 1;
  while (high - low > 1e-9) {
    const middle = (low + high) / 2;
    if (waveSentBy(middle) < sent) low = middle;
    else high = middle;
  }
  return low;
}

export function shapeOf(name: Workload['shape']): Shape {
  if (name === 'steady') return (sent: number): number => sent;
  const times = new Float64Array(STEPS + 2);
  for (let step = 0; step < times.length; step++) times[step] = waveTimeOf(step / STEPS);
  return (sent: number): number => {
    const step = Math.floor(sent * STEPS);
    return times[step] + (times[step + 1] - times[step]) * (sent * STEPS - step);
  };
}
