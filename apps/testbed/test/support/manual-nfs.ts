import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './readme.ts';

const manual = readFileSync(join(ROOT, 'docs/writing-an-nf.md'), 'utf8');

/** The whole NFs that the manual shows, by file name. */
export const MANUAL_NFS = Object.fromEntries(
  [...manual.matchAll(/^```ts\n(import \{ defineNf.*?name: '(.*?)'.*?)^```$/gms)].map(([, code, name]) => [
    `${name}.ts`,
    code,
  ]),
);
