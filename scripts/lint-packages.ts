// Packs each built package, and the root, and checks the tarballs with publint and attw.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PACKAGES } from './packages.ts';

function run(program: string, args: string[]): void {
  const { status, error, stdout, stderr } = spawnSync(program, args, { encoding: 'utf8' });
  if (status !== 0) throw new Error(`${program} ${args.join(' ')} failed: ${error?.message ?? `\n${stdout}${stderr}`}`);
}

const folder: string = mkdtempSync(join(tmpdir(), 'snf-packed-'));
try {
  const workspaces = PACKAGES.map(({ name }) => `--workspace=${name}`);
  const packing = ['pack', '--silent', '--ignore-scripts', `--pack-destination=${folder}`, '--include-workspace-root'];
  run('npm', [...packing, ...workspaces]);
  for (const tarball of readdirSync(folder)) {
    run('publint', ['--strict', join(folder, tarball)]);
    // `snf/modules` has only types, and no code for attw to compare them with.
    const options = ['--profile', 'esm-only', '--no-definitely-typed', '--exclude-entrypoints', './modules'];
    run('attw', [join(folder, tarball), '--format', 'ascii', ...options]);
    console.log(`${tarball} passes publint and attw`);
  }
} finally {
  rmSync(folder, { recursive: true, force: true });
}
