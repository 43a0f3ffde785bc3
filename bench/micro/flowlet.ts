import { type Detector, ewmaEstimator, FlowletTracker, packetDetector, timeoutSizeDetector } from '@snf/flowlet';
import type { MicroCase } from '../micro-case.ts';

const PACKETS: number = 10_000;

function tracking(name: string, detector: () => Detector, flows: number, burstPackets: number): MicroCase {
  return {
    name,
    per: 'packet',
    operations: PACKETS,
    setup(): () => number {
      const tracker = new FlowletTracker(detector(), ewmaEstimator());
      for (let flow = 0; flow < flows; flow++) tracker.observe(flow, true, 0, 1000);
      const at = { flow: 0, timeUs: 0 };
      return (): number => {
        for (let packet = 0; packet < PACKETS; packet++) {
          if (packet % burstPackets === 0) at.flow = (at.flow + 7919) % flows;
          at.timeUs += 0.8;
          tracker.observe(at.flow, false, at.timeUs, 1000);
        }
        return tracker.flowlets;
      };
    },
  };
}

export const cases: MicroCase[] = [
  tracking('timeout-size, 1k flows, bursts of 10', timeoutSizeDetector, 1000, 10),
  tracking('timeout-size, 100k flows, no bursts', timeoutSizeDetector, 100_000, 1),
  tracking('a flowlet per packet, 100k flows', packetDetector, 100_000, 1),
];
