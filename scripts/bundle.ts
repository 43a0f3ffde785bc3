// Bundles the snf command from source. Chunks are split so that each process parses only what it runs.
import { rmSync } from 'node:fs';
import { build } from 'esbuild';

const outdir: string = process.argv[2] ?? 'dist';
rmSync(outdir, { recursive: true, force: true });
await build({
  entryPoints: { cli: 'apps/testbed/src/cli.ts', worker: 'apps/testbed/src/worker.ts' },
  outdir,
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  conditions: ['snf-source'],
  mainFields: ['module', 'main'],
  external: ['jiti'],
  // Bundled CommonJS libraries call require for Node's own modules.
  banner: {
    js: "import { createRequire as snfCreateRequire } from 'node:module'; const require = snfCreateRequire(import.meta.url);",
  },
  logLevel: 'warning',
});
