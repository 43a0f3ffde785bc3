// The snf-test command: loads node:test files as snf loads NFs, so that TypeScript and our API need no set-up.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import * as testing from '@snf/runtime/testing';
import type { Jiti } from 'jiti';
import { createLoader } from './config/plugins/import-file.ts';

const files: string[] = process.argv.slice(2);
const missing: string | undefined = files.find((file) => !existsSync(file));
if (files.length === 0 || missing !== undefined) {
  process.stderr.write(`snf-test: ${missing ? `no such file: ${missing}; ` : ''}usage: snf-test FILE...\n`);
  process.exit(2);
}
const loader: Jiti = await createLoader({ '@snf/runtime/testing': { ...testing }, 'snf/testing': { ...testing } });
for (const file of files) await loader.import(resolve(file));
