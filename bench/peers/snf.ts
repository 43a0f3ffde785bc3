import type { Job } from './race.ts';

/** Relative to the repository's root, where npm runs the benchmarks. */
const CLI: string = process.env.SNF_CLI ?? 'bin/snf.js';

/** The built snf command, with these arguments. */
export function snfCommand(...args: string[]): string[] {
  return [process.execPath, CLI, ...args];
}

/** The same job for the build whose bin/snf.js is named in SNF_BASE_CLI. */
export function onBase(job: Job): Job {
  const base = process.env.SNF_BASE_CLI;
  return {
    ...job,
    name: `${job.name}, base`,
    missing: base === undefined ? 'SNF_BASE_CLI' : job.missing,
    command: async (...args) => (await job.command(...args)).map((word) => (word === CLI ? (base ?? CLI) : word)),
  };
}
