// Runs one TypeScript entry bundled as the product is, so that benchmarks measure the code that users get.
import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { build, type Plugin } from 'esbuild';

const librariesStayExternal: Plugin = {
  name: 'libraries-stay-external',
  setup(bundler): void {
    bundler.onResolve({ filter: /^[^./]/ }, ({ path, kind }) =>
      kind === 'entry-point' || path.startsWith('@snf/') ? undefined : { path, external: true },
    );
  },
};

const [entry, ...args]: string[] = process.argv.slice(2);
mkdirSync('node_modules/.cache', { recursive: true });
const folder: string = mkdtempSync('node_modules/.cache/snf-');
const outfile: string = join(folder, 'main.mjs');
try {
  await build({
    entryPoints: [entry],
    outfile,
    bundle: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    conditions: ['snf-source'],
    minifySyntax: true,
    plugins: [librariesStayExternal],
  });
  process.exitCode =
    spawnSync(process.execPath, [...process.execArgv, outfile, ...args], { stdio: 'inherit' }).status ?? 1;
} finally {
  rmSync(folder, { recursive: true, force: true });
}
