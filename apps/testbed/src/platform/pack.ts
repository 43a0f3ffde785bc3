// Packs a function on the provider's side. The code is a tenant's: it is parsed here, and never run.
import { existsSync, realpathSync } from 'node:fs';
import { resolve } from 'node:path';
import { UsageError } from '@snf/host';
import type { FunctionPackage } from '@snf/platform';
import { MAX_PACKAGE_BYTES } from '@snf/platform/control/protocol';
import type { OptionSchema } from '@snf/runtime';
import { type Entries, fault, type Setting, textOf } from '@snf/runtime/internal/config';
import { blaming, type Choice, choiceOf } from '../config/choice.ts';
import { asUsageError, type Layers, readLayers } from '../config/load.ts';
import { choicesOf } from '../config/nf-entries.ts';
import type { PackedFiles } from '../config/option-files.ts';
import type { Override } from '../config/overrides.ts';
import type { ConfigFlags } from '../config/plan.ts';
import type { Bundle } from '../config/plugins/evaluate.ts';
import { BUILTIN_NFS, loadNf } from '../config/plugins/load-chain.ts';
import { findPlugin } from '../config/plugins/locate.ts';
import { BUILTIN_STRATEGIES, impliedStrategy, SLOTS } from '../config/plugins/strategy-registry.ts';
import { FileGatherer, stringsOf, tooLarge } from './pack-files.ts';
import { pluginKey, writePackage } from './pack-format.ts';
import { Project, projectFolderOf } from './pack-project.ts';
import { platformSettings } from './pack-settings.ts';

export interface PackFlags extends ConfigFlags {
  platform: string;
  project?: string;
}

/** A plug-in that the function may use. */
interface Wanted {
  readonly choice: Choice;
  /** `NF`, or a strategy's slot. */
  readonly kind: string;
  readonly builtins: readonly string[];
  /** It only lends its options to an NF of the same name, and need not load. */
  readonly isOptional?: boolean;
}

interface Code {
  readonly entry: string;
  readonly project: Project;
  readonly bundle: Bundle;
}

const BUILTINS: readonly string[] = Object.keys(BUILTIN_NFS);

const isBuiltin = ({ use }: Choice): boolean => BUILTINS.includes(use);

function aliasOf({ options }: Choice): string | undefined {
  const alias = options.get('as');
  return alias && textOf(alias);
}

function placeOf({ use, at }: Choice): string {
  return BUILTINS.includes(use) || use.startsWith('npm:') ? use : resolve(at.origin.folder, use);
}

function labelOf(folder: string): string {
  return resolve(folder) === process.cwd() ? 'here' : 'config';
}

function withLabels({ origin, content, ...rest }: Setting): Setting {
  const inner = Array.isArray(content) ? content.map(withLabels) : content instanceof Map ? labelled(content) : content;
  return { ...rest, origin: { ...origin, folder: labelOf(origin.folder) }, content: inner };
}

function labelled(entries: Entries): Entries {
  return new Map([...entries].map(([key, setting]) => [key, withLabels(setting)]));
}

/** Leaves out the NFs that the flags replace, so that their code and options do not reach this tenant. */
function withoutUnusedNfs({ config, nf, overrides }: Layers): Layers {
  const kept: Entries = new Map(config);
  const last = overrides.findLastIndex(({ key }) => key === 'nf');
  if (last >= 0) {
    kept.set('nf', overrides[last].value);
    return { config: kept, overrides: overrides.filter(({ key }, at) => at > last || !/^nf(\.|$)/.test(key)) };
  }
  const configured = config.get('nf');
  if (!nf || !configured) return { config, nf, overrides };
  const chain = choicesOf(nf);
  const all = choicesOf(configured);
  const picks = (picker: Choice, choice: Choice): boolean =>
    (aliasOf(picker) ?? picker.use) === (aliasOf(choice) ?? choice.use) || placeOf(picker) === placeOf(choice);
  const isPicked = (choice: Choice): boolean => chain.some((picker) => picks(picker, choice));
  // snf run passes options to an NF of the same name, which only running both would tell.
  const stranger = chain.find((picker) => !isBuiltin(picker) && !all.some((choice) => picks(picker, choice)));
  const lender = all.find((choice) => !isBuiltin(choice) && !isPicked(choice) && valuesOf(choice).length > 0);
  if (stranger && lender) {
    const cause = `cannot tell whether the options of ${lender.use} are meant for ${stranger.use}; name that NF in the config`;
    throw fault(lender.at, 'nf', cause);
  }
  const content = all
    .filter(isPicked)
    .map(({ at, options }): Setting => ({ origin: at.origin, content: new Map([['use', at], ...options]) }));
  return { config: kept.set('nf', { origin: configured.origin, content }), nf, overrides };
}

function wantedOf(layers: Layers): Wanted[] {
  const settings = platformSettings(layers);
  const configured = choicesOf(layers.config.get('nf'));
  const selected = choicesOf(layers.nf);
  const nfs = [
    ...selected.filter(({ use }) => !configured.some((other) => aliasOf(other) === use)).map((choice) => ({ choice })),
    ...configured.map((choice) => ({
      choice,
      isOptional: layers.nf !== undefined && !selected.some(({ use }) => use === aliasOf(choice)),
    })),
  ];
  const strategies = SLOTS.flatMap((slot) => {
    const setting = settings.get(slot);
    const builtins = BUILTIN_STRATEGIES[slot].map(({ name }) => name);
    const choice = setting && choiceOf(setting, slot, (names) => impliedStrategy(slot, names));
    return choice && !builtins.includes(choice.use) ? [{ choice, kind: slot, builtins }] : [];
  });
  return [...nfs.map((nf) => ({ ...nf, kind: 'NF', builtins: BUILTINS })), ...strategies];
}

async function codeOf(
  { choice, kind, builtins }: Wanted,
  projectAt: (folder: string) => Project,
): Promise<Code | undefined> {
  const { folder } = choice.at.origin;
  const found = await findPlugin(choice.use, folder, kind, builtins);
  if (!('path' in found)) return undefined;
  const project = projectAt(projectFolderOf(choice.use, folder, found.path));
  const { bundle } = await import('../config/plugins/bundle.ts');
  return { entry: found.path, project, bundle: await bundle(found.path, project) };
}

/** A built-in's schema is ours, and says which of its options are files. */
async function gatherForBuiltin(
  choice: Choice,
  sets: readonly Override[],
  gatherer: FileGatherer,
  into: PackedFiles,
): Promise<void> {
  const options: OptionSchema = (await loadNf({ builtin: choice.use })).options ?? {};
  for (const [name, { type, folder = [] }] of Object.entries(options)) {
    if (type !== 'file') continue;
    const keys = [choice.use, aliasOf(choice)].map((nf) => `nf.${nf}.${name}`);
    const value = sets.findLast(({ key }) => keys.includes(key))?.value ?? choice.options.get(name);
    if (value) gatherer.addNamed(into, value, folder);
  }
}

/** Code that has a `file` option holds that word, its defaults and its folders' patterns as strings. */
function gatherForCode(
  { entry, project, bundle }: Code,
  values: readonly Setting[],
  gatherer: FileGatherer,
  into: PackedFiles,
): void {
  const strings = stringsOf(bundle.script);
  if (!strings.includes('file')) return;
  const patterns = /\bfolder\b/.test(bundle.script) ? strings : [];
  gatherer.addDefaults(into, project, entry, strings, patterns);
  for (const value of values) gatherer.addNamed(into, value, patterns);
}

function valuesOf({ options }: Choice): Setting[] {
  return [...options].filter(([key]) => key !== 'as').map(([, value]) => value);
}

async function pack(flags: PackFlags): Promise<FunctionPackage> {
  const layers = withoutUnusedNfs(await readLayers({ configPath: flags.config, nf: flags.nf, sets: flags.set ?? [] }));
  if (flags.project !== undefined && !existsSync(flags.project))
    throw new UsageError(`--project ${flags.project}: no such folder`);
  const platformFolder = existsSync(flags.platform) ? realpathSync(flags.platform) : resolve(flags.platform);
  const projects: Project[] = [];
  function projectAt(own: string): Project {
    const folder = resolve(flags.project ?? own);
    const known = projects.find((project) => project.folder === folder);
    if (known) return known;
    projects.push(
      new Project(folder, projects.length > 0 ? `/function-${projects.length + 1}` : '/function', platformFolder),
    );
    return projects[projects.length - 1];
  }

  const wanted = wantedOf(layers);
  const codes: (Code | undefined)[] = [];
  for (const each of wanted) {
    const code = blaming(each.choice, each.kind === 'NF' ? 'nf' : each.kind, () => codeOf(each, projectAt));
    codes.push(await (each.isOptional ? code.catch(() => undefined) : code));
  }

  const gatherer = new FileGatherer(projects, platformFolder, labelOf);
  const nfs = wanted.filter(({ kind }) => kind === 'NF').map(({ choice }) => choice);
  const sets = layers.overrides.filter(({ key }) => key.startsWith('nf.'));
  const builtinKeys = nfs.filter(isBuiltin).map((choice) => `nf.${aliasOf(choice) ?? choice.use}.`);
  const usersValues = [
    ...nfs.filter((choice) => !isBuiltin(choice)).flatMap(valuesOf),
    ...sets.filter(({ key }) => !builtinKeys.some((start) => key.startsWith(start))).map(({ value }) => value),
  ];
  const plugins: Record<string, Bundle> = {};
  const files: PackedFiles = {};
  for (const [at, { choice, kind }] of wanted.entries()) {
    const code = codes[at];
    if (isBuiltin(choice)) await gatherForBuiltin(choice, sets, gatherer, files);
    if (!code) continue;
    const optionFiles: PackedFiles | undefined = kind === 'NF' ? undefined : {};
    gatherForCode(code, optionFiles ? valuesOf(choice) : usersValues, gatherer, optionFiles ?? files);
    plugins[pluginKey(kind, labelOf(choice.at.origin.folder), choice.use)] = { ...code.bundle, optionFiles };
  }

  const overrides = layers.overrides.map(({ key, value }) => ({ key, value: withLabels(value) }));
  const nf = layers.nf && withLabels(layers.nf);
  const text = writePackage({ layers: { config: labelled(layers.config), nf, overrides }, plugins, files });
  if (Buffer.byteLength(text) > MAX_PACKAGE_BYTES) throw tooLarge('its code with its files');
  return text;
}

export function packFunction(flags: PackFlags): Promise<FunctionPackage> {
  return pack(flags).catch(asUsageError);
}
