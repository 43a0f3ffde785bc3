// The snf-test command: loads node:test files as snf loads NFs, so that TypeScript and our API need no set-up.
import { existsSync, realpathSync } from 'node:fs';
import { bundle } from './config/plugins/bundle.ts';
import { evaluate, SUPPLIED } from './config/plugins/evaluate.ts';

const files: string[] = process.argv.slice(2);
const missing: string | undefined = files.find((file) => !existsSync(file));
if (files.length === 0 || missing !== undefined) {
  process.stderr.write(`snf-test: ${missing ? `no such file: ${missing}; ` : ''}usage: snf-test FILE...\n`);
  process.exit(2);
}
for (const name of ['testing', 'runtime/testing']) SUPPLIED.set(name, () => import('@snf/runtime/testing'));
for (const file of files) await evaluate(await bundle(realpathSync(file)));
