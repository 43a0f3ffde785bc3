import { resolve } from 'node:path';
import { leaseParts } from '@snf/core';
import { checkStoreUrl, UsageError, withoutCredentials } from '@snf/host';
import type { OptionValues } from '@snf/runtime';
import {
  ConfigError,
  type Entries,
  fault,
  type Origin,
  type Setting,
  settingOf,
  unknownName,
} from '@snf/runtime/internal/config';
import { loadEntries, type NfEntry, overrideOption, resolveEntries, selectEntries } from './nf-entries.ts';
import { DISK_FILES, type OptionFiles } from './option-files.ts';
import { assign, flagValue, type Override, parseOverride } from './overrides.ts';
import type { Plan } from './plan.ts';
import { type Locate, locatePlugin } from './plugins/locate.ts';
import { SLOTS } from './plugins/strategy-registry.ts';
import { SETTINGS } from './settings-schema.ts';
import { resolveStrategies } from './strategies.ts';
import { validate } from './validate.ts';

export interface PlanInput {
  configPath?: string;
  /** The value of `--nf`. */
  nf?: string;
  /** The values of `--set`, in the order in which they were typed. */
  sets: string[];
  /** Settings that the config file and the flags both override. */
  base?: Record<string, unknown>;
  /** Those of an earlier plan, which stand in for their files. */
  bundles?: Plan['bundles'];
}

/** The config and the flags, parsed. Reading them runs no plug-in. */
export interface Layers {
  readonly config: Entries;
  readonly nf?: Setting;
  readonly overrides: readonly Override[];
}

/** Where a plan's code and files come from. */
export interface Sources extends Pick<PlanInput, 'bundles'> {
  readonly locate: Locate;
  readonly files: OptionFiles;
}

const NOWHERE: Origin = { place: '', folder: '.' };
const TOP_LEVEL_KEYS: readonly string[] = ['nf', ...SLOTS, ...Object.keys(SETTINGS)];

async function readConfig({ base = {}, configPath }: PlanInput): Promise<Entries> {
  const config: Entries = new Map(Object.entries(base).map(([key, value]) => [key, settingOf(value, NOWHERE)]));
  if (configPath === undefined) return config;
  const { readConfigFile } = await import('./yaml.ts');
  for (const [key, setting] of readConfigFile(configPath)) {
    // It is for editors.
    if (key === '$schema') continue;
    const below = config.get(key)?.content;
    const { content, origin } = setting;
    const merges = Object.hasOwn(SETTINGS, key) && below instanceof Map && content instanceof Map;
    config.set(key, merges ? { origin, content: new Map([...below, ...content]) } : setting);
  }
  return config;
}

export async function readLayers(input: PlanInput): Promise<Layers> {
  const config = await readConfig(input);
  const nf = input.nf === undefined ? undefined : await flagValue(input.nf, `--nf ${input.nf}`);
  const overrides: Override[] = [];
  for (const assignment of input.sets) overrides.push(await parseOverride(assignment));
  return { config, nf, overrides };
}

export function applyOverride(config: Entries, { key, value }: Override): void {
  const path = key.split('.');
  const present = config.get(path[0]);
  if (path.length > 1 && SLOTS.some((slot) => slot === path[0]) && typeof present?.content === 'string') {
    config.set(path[0], { origin: present.origin, content: new Map([['use', present]]) });
  }
  assign(config, path, value);
}

async function applyFlags({ config, nf, overrides }: Layers, locate: Locate): Promise<NfEntry[]> {
  const configured = config.get('nf');
  let entries = nf && (await selectEntries(nf, configured, locate));
  for (const override of overrides) {
    if (override.key === 'nf') {
      entries = await loadEntries(override.value, locate);
    } else if (override.key.startsWith('nf.')) {
      entries ??= await loadEntries(configured, locate);
      overrideOption(entries, override);
    } else {
      applyOverride(config, override);
    }
  }
  return entries ?? loadEntries(configured, locate);
}

/** The default maximum follows a larger minimum; a maximum that the user gave does not. */
function reconcileUnits(config: Entries, min: number, max: number): number {
  if (min <= max) return max;
  const units = config.get('units')?.content;
  const given = units instanceof Map ? units.get('max') : undefined;
  if (given && given.content !== null)
    throw fault(given, 'units.max', `${max} is less than units.min, which is ${min}`);
  return min;
}

export function asUsageError(error: unknown): never {
  throw error instanceof ConfigError ? new UsageError(error.message) : error;
}

export function loadPlan(input: PlanInput): Promise<Plan> {
  const configFiles = input.configPath === undefined ? [] : [resolve(input.configPath)];
  return readLayers(input)
    .then((layers) => planOf(layers, { locate: locatePlugin, files: DISK_FILES, bundles: input.bundles }))
    .then((plan) => ({ ...plan, inputFiles: [...configFiles, ...plan.inputFiles] }), asUsageError);
}

export async function planOf(layers: Layers, sources: Sources): Promise<Plan> {
  const { config } = layers;
  const entries = await applyFlags(layers, sources.locate);
  for (const [key, setting] of config) {
    if (!TOP_LEVEL_KEYS.includes(key)) throw fault(setting, '', unknownName('key', key, TOP_LEVEL_KEYS));
  }

  const own: Setting = { origin: NOWHERE, content: new Map([...config].filter(([key]) => key in SETTINGS)) };
  const { values, written } = await validate(SETTINGS, own, '');
  const { units, flows, sim, ...scalars } = values as OptionValues<typeof SETTINGS>;
  if (scalars.store !== undefined) {
    checkStoreUrl(scalars.store);
    written.store = withoutCredentials(scalars.store);
  }
  const max = reconcileUnits(config, units.min, units.max);
  const controllers = config.get('controllers');
  if (controllers && scalars.controllers > max * leaseParts(scalars)) {
    throw fault(controllers, 'controllers', `${scalars.controllers} cannot each get a lease with units.max at ${max}`);
  }
  const loggers = config.get('loggers');
  if (loggers && scalars.loggers === 0 && scalars.recovery !== 'none') {
    throw fault(
      loggers,
      'loggers',
      `recovery: ${scalars.recovery} needs at least 1; to run without, set recovery to none`,
    );
  }
  const capacityBps = units.capacity === 'auto' ? undefined : units.capacity;
  const nfs = await resolveEntries(entries, sources.files);
  const slots = await resolveStrategies(config, scalars.seed, sources.locate, sources.bundles);

  return {
    ...scalars,
    nfs: nfs.map(({ spec }) => spec),
    strategies: slots.strategies,
    bundles: slots.bundles,
    units: {
      capacityBps,
      min: units.min,
      max,
      spare: units.spare,
      idleTimeoutUs: units.idleTimeout,
      hangTimeoutUs: units.hangTimeout,
    },
    flows: {
      max: flows.max,
      idleTimeoutUs: flows.idleTimeout,
      vlans: flows.vlans,
      maxStateBytes: flows.maxStateBytes,
      maxTotalStateBytes: flows.maxTotalStateBytes,
    },
    sim: { hopUs: sim.hop, batchUs: sim.batch, startupUs: sim.startup, packetCostUs: sim.packetCost },
    written: {
      nf: nfs.map((nf) => nf.written),
      ...slots.written,
      ...written,
      units: { ...(written.units as Record<string, unknown>), max },
    },
    inputFiles: [...nfs.flatMap(({ files }) => files), ...slots.files],
    places: new Map(nfs.flatMap(({ places }) => places)),
  };
}
