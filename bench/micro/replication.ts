import {
  leastLoadedReplicator,
  PullQueue,
  PushSchedule,
  ReplicaCache,
  type Replicator,
  weightedRandomReplicator,
} from '@snf/replication';
import type { MicroCase } from '../micro-case.ts';

const OPERATIONS: number = 4096;
const FLOWS: number = 100_000;

function choosing(name: string, makeReplicator: () => Replicator, unitCount: number): MicroCase {
  return {
    name: `${name}, 3 of ${unitCount} units`,
    per: 'choice',
    operations: OPERATIONS,
    setup(): () => number {
      const replicator = makeReplicator();
      const units = Array.from({ length: unitCount }, (_, id) => ({ id, utilization: (id * 0.618 + 0.5) % 1 }));
      const chosen = new Int32Array(unitCount);
      return (): number => {
        let replicas = 0;
        for (let count = 0; count < OPERATIONS; count++)
          replicas += replicator.choose(units, count % unitCount, chosen);
        return replicas;
      };
    },
  };
}

export const cases: MicroCase[] = [
  choosing('weighted-random', weightedRandomReplicator, 8),
  choosing('weighted-random', weightedRandomReplicator, 100),
  choosing('least-loaded', leastLoadedReplicator, 100),
  {
    name: 'push schedule, touch and poll',
    per: 'packet',
    operations: OPERATIONS,
    setup(): () => number {
      const schedule = new PushSchedule();
      const clock = { nowUs: 0 };
      return (): number => {
        let due = 0;
        for (let flow = 0; flow < OPERATIONS; flow++) {
          schedule.touch(flow, 1, ++clock.nowUs);
          while (schedule.pollDue(clock.nowUs) >= 0) due++;
        }
        return due;
      };
    },
  },
  {
    name: 'pull queue, 64 per flow, out of order',
    per: 'request',
    operations: OPERATIONS,
    setup(): () => number {
      const queue = new PullQueue();
      return (): number => {
        let requesters = 0;
        for (let count = 0; count < OPERATIONS; count++) queue.add(count >> 6, (count * 37) & 63, 1);
        for (let count = 0; count < OPERATIONS; count++) requesters += queue.pollReady(count >> 6, count & 63);
        return requesters;
      };
    },
  },
  {
    name: 'replica cache, add and evict',
    per: 'replica',
    operations: OPERATIONS,
    setup(): () => number {
      const cache = new ReplicaCache({ maxBytes: 1_000_000 });
      const at = { flow: 0 };
      return (): number => {
        let evicted = 0;
        for (let count = 0; count < OPERATIONS; count++) {
          at.flow = (at.flow + 7919) % FLOWS;
          cache.add(at.flow, 100);
          while (cache.pollEvicted() >= 0) evicted++;
        }
        return evicted;
      };
    },
  },
];
