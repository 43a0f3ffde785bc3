/** Relative to the repository's root, where npm runs the benchmarks. */
const CLI: string = process.env.SNF_CLI ?? 'bin/snf.js';

/** The built snf command, with these arguments. */
export function snfCommand(...args: string[]): string[] {
  return [process.execPath, CLI, ...args];
}
