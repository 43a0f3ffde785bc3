import { buildSync } from 'esbuild';

/** Compiled here, so that it is one process with no loader in its way. */
export function compiledCommand(entry: string, ...args: string[]): string[] {
  const { outputFiles } = buildSync({
    entryPoints: [entry],
    bundle: true,
    // Linux takes 128 KiB in one argument.
    minify: true,
    format: 'esm',
    platform: 'node',
    external: ['koffi'],
    conditions: ['snf-source'],
    write: false,
  });
  return [process.execPath, '--input-type=module', '--eval', outputFiles[0].text, ...args];
}
