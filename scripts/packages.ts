import { readdirSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';

export interface Package {
  readonly name: string;
  readonly description: string;
  readonly folder: string;
  readonly exports: Readonly<Record<string, string | { readonly types: string }>>;
}

/** Those that are published. */
export const PACKAGES: readonly Package[] = readdirSync('packages')
  .map((name) => {
    const folder = resolve('packages', name);
    return { ...JSON.parse(readFileSync(`${folder}/package.json`, 'utf8')), folder };
  })
  .filter((manifest) => !manifest.private);
