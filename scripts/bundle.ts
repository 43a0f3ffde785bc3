// Bundles the snf command from source. Chunks are split so that each process parses only what it runs.
import { copyFileSync, rmSync, writeFileSync } from 'node:fs';
import { type BuildOptions, type BuildResult, build } from 'esbuild';
import { API_ENTRIES } from './api-entries.ts';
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
  // Bundled CommonJS libraries call require for Node's own modules.
  banner: {
    js: "import { createRequire as snfCreateRequire } from 'node:module'; const require = snfCreateRequire(import.meta.url);",
  },
  logLevel: 'warning',
};
const { metafile }: BuildResult<{ metafile: true }> = await build({
  ...forNode,
  entryPoints: {
    cli: 'apps/testbed/src/cli.ts',
    worker: 'apps/testbed/src/worker.ts',
    watchdog: 'apps/testbed/src/watchdog.ts',
    'courier-thread': 'packages/ports/src/courier-thread.ts',
    function: 'apps/testbed/src/platform/function-main.ts',
    'check-worker': 'apps/testbed/src/check/worker.ts',
    'test-runner': 'apps/testbed/src/test-runner.ts',
  },
  metafile: true,
  splitting: true,
});
// In one file and without what only other roles use, a logger starts in half the time.
await build({
  ...forNode,
  entryPoints: { logger: 'apps/testbed/src/logger.ts' },
  external: ['./redis/store-unit.ts'],
});
writeFileSync(`${outdir}/THIRD-PARTY-LICENCES.txt`, licencesOf(Object.keys(metafile.inputs)));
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
