import { basename, dirname, extname } from 'node:path';
import { fault, itemsOf, plainValue, type Setting, textOf, unknownName } from '@snf/runtime/internal/config';
import { blaming, type Choice, choiceOf } from './choice.ts';
import type { OptionFiles } from './option-files.ts';
import { assign, type Override } from './overrides.ts';
import type { NfSpec } from './plan.ts';
import { type AnyNf, BUILTIN_NFS, loadNf } from './plugins/load-chain.ts';
import type { Locate } from './plugins/locate.ts';
import { type Validated, validate } from './validate.ts';

/** One NF of the chain, loaded, with its options still open to flags. */
export interface NfEntry extends Choice {
  readonly source: NfSpec['source'];
  readonly nf: AnyNf;
}

function nameOf({ options, nf }: NfEntry): string {
  const alias = options.get('as');
  if (alias === undefined) return nf.name;
  const name = textOf(alias);
  if (!name) throw fault(alias, 'nf', '"as" must be a name');
  return name;
}

async function loadEntry(choice: Choice, locate: Locate): Promise<NfEntry> {
  return blaming(choice, 'nf', async () => {
    const source = await locate(choice.use, choice.at.origin.folder, 'NF', Object.keys(BUILTIN_NFS));
    return { ...choice, source, nf: await loadNf(source) };
  });
}

export function choicesOf(chain: Setting | undefined): Choice[] {
  return chain ? itemsOf(chain, 'nf').map((item) => choiceOf(item, 'nf')) : [];
}

export async function loadEntries(chain: Setting | undefined, locate: Locate): Promise<NfEntry[]> {
  const entries: NfEntry[] = [];
  for (const choice of choicesOf(chain)) entries.push(await loadEntry(choice, locate));
  return entries;
}

/** The chain that `--nf` names, with the options that the config gives to NFs of the same name. */
export async function selectEntries(
  chain: Setting,
  configured: Setting | undefined,
  locate: Locate,
): Promise<NfEntry[]> {
  // The flag may leave out an NF of the config precisely because it does not load.
  const loaded = await Promise.all(
    choicesOf(configured).map((choice) => loadEntry(choice, locate).catch(() => undefined)),
  );
  const known = loaded.filter((entry) => entry !== undefined);
  const entries: NfEntry[] = [];
  for (const choice of choicesOf(chain)) {
    const entry =
      known.find((other) => other.options.has('as') && nameOf(other) === choice.use) ??
      (await loadEntry(choice, locate));
    const namesake = known.find((other) => nameOf(other) === nameOf(entry));
    entries.push({ ...entry, options: new Map([...(namesake?.options ?? []), ...choice.options]) });
  }
  return entries;
}

/** Applies `nf.NAME.OPTION=VALUE`. An NF from a file also answers to that file's name. */
export function overrideOption(entries: readonly NfEntry[], { key, value }: Override): void {
  const rest = key.slice('nf.'.length);
  const spellings: ((entry: NfEntry) => string)[] = [
    nameOf,
    ({ use }) => use,
    ({ use }) => basename(use, extname(use)),
  ];
  for (const spell of spellings) {
    const matches = entries.filter((entry) => rest.startsWith(`${spell(entry)}.`));
    if (matches.length === 0 || (matches.length > 1 && spell !== nameOf)) continue;
    const [entry] = matches.sort((a, b) => spell(b).length - spell(a).length);
    assign(entry.options, rest.slice(spell(entry).length + 1).split('.'), value);
    return;
  }
  const [name, option] = rest.split('.');
  const names = entries.map(nameOf);
  if (option === undefined) throw fault(value, '', 'expected nf.NAME.OPTION=VALUE');
  if (names.length === 0 || Object.hasOwn(BUILTIN_NFS, name)) {
    const present = names.length === 0 ? 'is empty' : `has ${names.join(', ')}`;
    throw fault(value, '', `no NF is named "${name}": the chain ${present}; add it with --nf`);
  }
  throw fault(value, 'nf', unknownName('NF', name, names));
}

export interface ResolvedNf {
  spec: NfSpec;
  written: Record<string, unknown>;
  files: string[];
  places: [key: string, place: string][];
}

async function resolveEntry(entry: NfEntry, from: OptionFiles): Promise<ResolvedNf> {
  const { source, nf, at } = entry;
  const name = nameOf(entry);
  const options: Setting = { origin: at.origin, content: new Map([...entry.options].filter(([key]) => key !== 'as')) };
  const path = 'path' in source ? source.path : undefined;
  const asWritten = plainValue(options) as Record<string, unknown>;
  const { values, written, files }: Validated = nf.options
    ? await validate(nf.options, options, `nf.${name}`, path && dirname(path), from)
    : { values: asWritten, written: asWritten, files: [] };
  return {
    // Through JSON here too, so that this process and the units see the very same options.
    spec: { name, source, options: JSON.parse(JSON.stringify(values)) },
    written: { use: path ?? entry.use, ...(name === nf.name ? {} : { as: name }), ...written },
    files: 'path' in source ? [...source.files, ...files] : files,
    places: [
      [`nf.${name}`, at.origin.place],
      ...[...entry.options].map(([key, { origin }]): [string, string] => [`nf.${name}.${key}`, origin.place]),
    ],
  };
}

export async function resolveEntries(entries: readonly NfEntry[], from: OptionFiles): Promise<ResolvedNf[]> {
  const names = entries.map(nameOf);
  const again = names.findIndex((name, index) => names.indexOf(name) !== index);
  if (again >= 0) {
    throw fault(entries[again].at, 'nf', `"${names[again]}" stands twice in the chain; name one of them with "as"`);
  }
  // In turn, so that the first fault in the chain is the one that is told.
  const resolved: ResolvedNf[] = [];
  for (const entry of entries) resolved.push(await resolveEntry(entry, from));
  return resolved;
}
