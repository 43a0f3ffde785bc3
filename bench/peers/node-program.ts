import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';

/** The command for a file in programs/, bundled as the product is, so that no loader is timed. */
export async function nodeProgram(name: string, folder: string): Promise<string[]> {
  const outfile = join(folder, `${name}.mjs`);
  if (!existsSync(outfile)) {
    await build({
      entryPoints: [`bench/peers/programs/${name}.ts`],
      outfile,
      bundle: true,
      format: 'esm',
      platform: 'node',
      target: 'node20',
      conditions: ['snf-source'],
      minifySyntax: true,
    });
  }
  return [process.execPath, outfile];
}

export function missingPackage(name: string): string | undefined {
  return existsSync(join('node_modules', name)) ? undefined : `the npm package ${name}`;
}
