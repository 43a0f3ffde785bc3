import type { Limits } from '@snf/platform';
import { parseCount, parseSizeBytes } from '@snf/runtime/internal/quantity';
import type { Command } from 'commander';
import { parsing } from './flags.ts';

export interface LimitFlags {
  maxUnits?: number;
  maxMemory?: number;
  maxDisk?: number;
  maxLogRate?: number;
}

export function withLimitFlags(command: Command): Command {
  return command
    .option('--max-units <N>', 'the most units of a function', parsing(parseCount))
    .option('--max-memory <SIZE>', "the most memory of all of a function's processes", parsing(parseSizeBytes))
    .option('--max-disk <SIZE>', "the most disk for a function's flows", parsing(parseSizeBytes))
    .option('--max-log-rate <N>', "the most lines a second of a function's log", parsing(parseCount));
}

export function limitsOf({ maxUnits, maxMemory, maxDisk, maxLogRate }: LimitFlags): Partial<Limits> {
  return { units: maxUnits, memoryBytes: maxMemory, diskBytes: maxDisk, logLinesPerSecond: maxLogRate };
}
