import { checkNf } from '../check-nf.ts';
import { convertOptions, spellOut } from '../config/convert.ts';
import { plainValue, type Setting, settingOf } from '../config/setting.ts';
import type { OptionFile } from '../options.ts';
import type { AnyNf, ChainLink } from '../setup.ts';
import { isMapping } from '../values.ts';

/** Tells a default path from a file's text. */
const DEFAULTS_FOLDER: string = 'defaults';

/** One NF of a chain and its options, as in a config file. */
export interface ChainEntry {
  readonly use: AnyNf;
  /** Default: the NF's own name. */
  readonly as?: string;
  readonly [option: string]: unknown;
}

/** Nothing is read here, so a file is given as its text. */
function givenFile(file: Setting, key: string): OptionFile {
  if (file.origin.folder === DEFAULTS_FOLDER) throw new Error('a test reads no files, so give the text of this one');
  const value = plainValue(file);
  const { path = key, text } = isMapping(value) ? value : { text: value };
  if (typeof text !== 'string') throw new Error("expected the file's text, or { path, text }");
  return { path: String(path), text };
}

export function linkOf({ use, as, ...given }: ChainEntry): ChainLink {
  const nf = checkNf(use, 'the NF under test');
  const name = as ?? nf.name;
  let values = given;
  if (nf.options) {
    const paths = { defaultsFolder: DEFAULTS_FOLDER, resolve: (_folder: string, text: string): string => text };
    const spelt = spellOut(nf.options, settingOf(given, { place: '', folder: '' }), `nf.${name}`, paths);
    values = convertOptions(nf.options, spelt, `nf.${name}`, givenFile);
  }
  // Units get their options as JSON.
  return { name, nf, options: JSON.parse(JSON.stringify(values)) };
}
