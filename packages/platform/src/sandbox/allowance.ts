import { release } from 'node:os';
import type { Limits } from '../types.ts';
import { LOGGERS_PER_UNIT } from './protocol.ts';

/** In the state folder, and again in /tmp. */
export const MAX_FILES: number = 256;
const MAX_OPEN_FILES: number = 256;
/** The sandbox's first process, the service, its manager, two controllers, and successors of those that are dying. */
const OTHER_PROCESSES: number = 8;
const THREADS_PER_PROCESS: number = 16;
/** Stacks and tables that a process maps and never touches. */
const UNTOUCHED_BYTES: number = 2 ** 31;

/** During a reload each unit and logger has its successor beside it. */
export function maxProcesses({ units }: Limits): number {
  return 2 * units * (1 + LOGGERS_PER_UNIT) + OTHER_PROCESSES;
}

export function maxThreads(limits: Limits): number {
  return maxProcesses(limits) * THREADS_PER_PROCESS;
}

/** Earlier kernels count a user's processes across all namespaces. */
function countsByNamespace(): boolean {
  const [major, minor] = release().split('.').map(Number);
  return major > 5 || (major === 5 && minor >= 14);
}

/** For prlimit. They lie beyond the limits, so that the watch can name the cause, and bound what happens between its looks. */
export function rlimits(limits: Limits, isSandboxed: boolean): string[] {
  return [
    ...['--core=0', '--nice=0', '--rtprio=0', '--memlock=0'],
    `--nofile=${MAX_OPEN_FILES + 16 * limits.units}`,
    `--fsize=${Math.ceil(limits.diskBytes) + 2 ** 20}`,
    `--data=${Math.ceil(limits.memoryBytes) + UNTOUCHED_BYTES}`,
    ...(isSandboxed && countsByNamespace() ? [`--nproc=${2 * maxThreads(limits)}`] : []),
  ];
}
