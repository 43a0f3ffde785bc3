export { PullQueue } from './pull-queue.ts';
export { PushSchedule } from './push-schedule.ts';
export { ReplicaCache } from './replica-cache.ts';
export type { Candidate, Replicator } from './replicators.ts';
export {
  broadcastReplicator,
  firstKReplicator,
  leastLoadedReplicator,
  weightedRandomReplicator,
} from './replicators.ts';
