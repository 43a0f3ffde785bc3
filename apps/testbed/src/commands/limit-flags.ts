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

export function withLimitFlags(command: Command, defaults?: Limits): Command {
  function shown(limit: keyof Limits): string {
    if (defaults === undefined) return "(default: as last deployed, or the platform's)";
    return `(default: ${limit.endsWith('Bytes') ? `${defaults[limit] / 2 ** 20}MiB` : defaults[limit]})`;
  }
  const [count, size] = [parsing(parseCount), parsing(parseSizeBytes)];
  return command
    .option('--max-units <N>', `the most units of a function ${shown('units')}`, count)
    .option('--max-memory <SIZE>', `the most memory of all of a function's processes ${shown('memoryBytes')}`, size)
    .option('--max-disk <SIZE>', `the most disk for a function's flows ${shown('diskBytes')}`, size)
    .option('--max-log-rate <N>', `the most lines a second of a function's log ${shown('logLinesPerSecond')}`, count);
}

export function limitsOf({ maxUnits, maxMemory, maxDisk, maxLogRate }: LimitFlags): Partial<Limits> {
  return { units: maxUnits, memoryBytes: maxMemory, diskBytes: maxDisk, logLinesPerSecond: maxLogRate };
}
