import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Plugin } from 'esbuild';

const NUMBER: string = String.raw`-?(?:0x[\da-f_]+|[\d_]+)`;
const TABLE: RegExp = /^(export )?const ([A-Z][a-z]\w*) = \{([^{}]*)\} as const;$/gm;
const MEMBERS: RegExp = new RegExp(String.raw`^(?:\s*\w+: ${NUMBER},?)+\s*$`);
const SCALAR: RegExp = new RegExp(String.raw`^(?:export )?const ([A-Z][A-Z\d_]+): number = (${NUMBER});$`, 'gm');
const IMPORT: RegExp = /^import \{([^}]*)\} from '(\.[^']*)';$/gm;
const COMMENT: RegExp = /\/\*.*?\*\/|\/\/[^\n]*/gs;
/** First what must stay as it is: comments, strings, imports, exports, declarations, members and keys. Then a name. */
const TOKEN: RegExp =
  /\/\*.*?\*\/|\/\/[^\n]*|'(?:\\.|[^'\\\n])*'|"(?:\\.|[^"\\\n])*"|`(?:\\.|[^`\\])*`|^(?:import|export) \{[^}]*\}|(?:const |typeof |\.)\w+|\w+:|\b([A-Z][A-Z\d_]+)\b/gms;

function scalarsIn(source: string): Map<string, string> {
  return new Map([...source.matchAll(SCALAR)].map(([, name, value]) => [name, value]));
}

function inlined(path: string): string {
  const source = readFileSync(path, 'utf8');
  const scalars = scalarsIn(source);
  for (const [, names, from] of source.matchAll(IMPORT)) {
    const imported = names.split(',').map((name) => name.trim());
    for (const [name, value] of scalarsIn(readFileSync(join(dirname(path), from), 'utf8'))) {
      if (imported.includes(name)) scalars.set(name, value);
    }
  }
  const asEnum = (whole: string, exported: string = '', name: string, body: string): string => {
    const members = body.replace(COMMENT, '');
    return MEMBERS.test(members) ? `${exported}enum ${name} {${members.replaceAll(':', ' =')}}` : whole;
  };
  return source
    .replace(TABLE, asEnum)
    .replace(TOKEN, (whole: string, name: string = '') => (scalars.has(name) ? `(${scalars.get(name)})` : whole));
}

/**
 * A bundler turns `const` into `var`, and V8 then loads every named offset and flag on each use. This puts the values
 * of the packages' numeric constants in their place, and makes tables of them enums, which esbuild inlines.
 */
export const inlineConstants: Plugin = {
  name: 'inline-constants',
  setup(bundler): void {
    bundler.onLoad({ filter: /packages[\\/]\w+[\\/]src[\\/].*\.ts$/ }, ({ path }) => ({
      contents: inlined(path),
      loader: 'ts',
    }));
  },
};
