// Bundles the snf command from source. Chunks are split so that each process parses only what it runs.
import { copyFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { type BuildOptions, build } from 'esbuild';
import { API_ENTRIES } from './api-entries.ts';
import { writeChunks } from './chunks.ts';
import { licencesOf } from './licences.ts';
import { refreshPrefilter } from './prefilter-module.ts';

const outdir: string = process.argv[2] ?? 'dist';
await refreshPrefilter();
rmSync(outdir, { recursive: true, force: true });
const forNode: BuildOptions = {
  outdir,
  bundle: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  conditions: ['snf-source'],
  // Bundling turns `const` into `var`, which V8 loads on each use. Enums are always inlined, and with this option
  // so are the constants of a file that imports nothing.
  minifySyntax: true,
  mainFields: ['module', 'main'],
  external: ['koffi', 'esbuild', '@kubernetes/client-node'],
  logLevel: 'warning',
};

/** Writes each entry as a module that runs its chunks. Returns the files that went into them. */
async function bundle(entryPoints: Record<string, string>, options: BuildOptions): Promise<string[]> {
  const own = { entryPoints, entryNames: '[name]-[hash]', metafile: true, write: false } as const;
  const { metafile, outputFiles } = await build({ ...forNode, ...options, ...own });
  const mainOf = (source: string): string =>
    basename(Object.entries(metafile.outputs).find(([, output]) => output.entryPoint === source)?.[0] as string);
  await writeChunks(outdir, outputFiles, Object.values(entryPoints).map(mainOf));
  for (const [name, source] of Object.entries(entryPoints)) {
    const contents = `import { runChunk } from './chunk-loader.ts'; await runChunk(import.meta.url, './${mainOf(source)}');`;
    const stdin = { contents, resolveDir: 'apps/testbed/src' };
    await build({ ...forNode, stdin, outdir: undefined, outfile: `${outdir}/${name}.js` });
  }
  return Object.keys(metafile.inputs);
}

const inputs: string[] = await bundle(
  {
    cli: 'apps/testbed/src/cli.ts',
    worker: 'apps/testbed/src/worker.ts',
    watchdog: 'apps/testbed/src/watchdog.ts',
    'courier-thread': 'packages/ports/src/courier-thread.ts',
    function: 'apps/testbed/src/platform/function-main.ts',
    'check-worker': 'apps/testbed/src/check/worker.ts',
    'test-runner': 'apps/testbed/src/test-runner.ts',
  },
  { splitting: true },
);
// In one file and without what only other roles use, a logger starts in half the time.
await bundle({ logger: 'apps/testbed/src/logger.ts' }, { external: ['./redis/store-unit.ts'] });
writeFileSync(`${outdir}/THIRD-PARTY-LICENCES.txt`, licencesOf(inputs));
// The demo loads it as it would a user's NF.
copyFileSync('examples/lookup.ts', `${outdir}/lookup.ts`);

// The API is bundled apart, so that it does not cut the command into more chunks.
await build({
  entryPoints: Object.entries(API_ENTRIES).map(([name, { source }]) => ({ in: source, out: name })),
  outdir: `${outdir}/api`,
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'neutral',
  external: ['node:*'],
  mainFields: ['module', 'main'],
  target: 'node20',
  conditions: ['snf-source'],
  logLevel: 'warning',
});
