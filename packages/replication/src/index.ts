export type { Candidate, Replicator } from './interfaces.ts';
export { PullQueue } from './pull-queue.ts';
export { PushSchedule } from './push-schedule.ts';
export { ReplicaCache } from './replica-cache.ts';
export { broadcastReplicator } from './replicators/broadcast.ts';
export { firstKReplicator } from './replicators/first-k.ts';
export { leastLoadedReplicator } from './replicators/least-loaded.ts';
export { weightedRandomReplicator } from './replicators/weighted-random.ts';
