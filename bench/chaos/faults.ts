import { createHash } from 'node:crypto';
import type { ProcessStatus } from '@snf/service';

export type Target = 'unit' | 'logger' | 'manager' | 'standby' | 'leader';

interface Act {
  /** The share of the run that is over when it ends. */
  readonly until: number;
  readonly targets: readonly Target[];
  readonly kinds: readonly Fault['kind'][];
}

export const TARGETS: readonly Target[] = ['unit', 'logger', 'manager', 'standby', 'leader'];
const KINDS: readonly Fault['kind'][] = ['kill', 'kill', 'freeze', 'freeze', 'reload'];
/**
 * The run's three parts. The first lets the leader grow old, and the second the manager and the units and loggers, which
 * a reload would replace. Else no process but `snf` would live long enough to show a leak. The leader needs longest,
 * since its memory settles only after two or three minutes.
 */
const ACTS: readonly Act[] = [
  { until: 0.55, targets: ['unit', 'logger', 'manager', 'standby'], kinds: KINDS },
  { until: 0.8, targets: ['standby', 'leader'], kinds: ['kill', 'freeze'] },
  { until: Infinity, targets: TARGETS, kinds: KINDS },
];
const PAUSE_MS = { least: 1000, most: 3000 } as const;
/** On both sides of the silence after which a process is fenced. */
const FREEZE_MS = { least: 200, most: 2600 } as const;

export interface Fault {
  /** From when the service is whole again until the next fault. */
  readonly pauseMs: number;
  readonly kind: 'kill' | 'freeze' | 'reload';
  readonly target: Target;
  readonly freezeMs: number;
  victimAmong(processes: readonly ProcessStatus[]): ProcessStatus;
}

export function targetOf({ role, isLeader }: ProcessStatus): Target {
  if (role !== 'controller') return role;
  return isLeader ? 'leader' : 'standby';
}

/** A seed's fault of this number, when `progress` of the run, from 0 to 1, is over. */
export function faultOf(seed: number, number: number, progress: number): Fault {
  const digest = createHash('sha256').update(`${seed}:${number}`).digest();
  const draw = (index: number, choices: number): number => digest.readUInt32BE(index * 4) % choices;
  const { targets, kinds } = ACTS.find(({ until }) => progress < until) as Act;
  const target = targets[draw(0, targets.length)];
  return {
    pauseMs: PAUSE_MS.least + draw(1, PAUSE_MS.most - PAUSE_MS.least),
    kind: kinds[draw(2, kinds.length)],
    target,
    freezeMs: FREEZE_MS.least + draw(3, FREEZE_MS.most - FREEZE_MS.least),
    victimAmong(processes: readonly ProcessStatus[]): ProcessStatus {
      const candidates = processes.filter((each) => targetOf(each) === target);
      if (candidates.length === 0) throw new Error(`the service has no ${target}`);
      return candidates[draw(4, candidates.length)];
    },
  };
}
