import { causeOf, UsageError, withoutCredentials } from '@snf/host';
import { type Entries, fault, flagScalar, type Origin, type Setting } from '@snf/runtime/internal/config';

/** One `--set KEY=VALUE`. */
export interface Override {
  readonly key: string;
  readonly value: Setting;
}

export async function flagValue(text: string, place: string): Promise<Setting> {
  const origin: Origin = { place, folder: process.cwd(), isFlag: true };
  if (!/^(\[.*\]|\{.*\}|\[[^\]]*|\{[^}]*|".*"|'.*')$/s.test(text)) return flagScalar(text, origin);
  const { parseYaml } = await import('./yaml.ts');
  try {
    // Commas inside quotes or brackets are YAML's to split.
    return { ...parseYaml(text, () => ({ ...origin, isFlag: false })), text };
  } catch (error) {
    return { origin, content: text, syntaxError: causeOf(error).slice(`${place}: `.length) };
  }
}

export async function parseOverride(assignment: string): Promise<Override> {
  const place = `--set ${withoutCredentials(assignment)}`;
  const equals = assignment.indexOf('=');
  const key = assignment.slice(0, Math.max(equals, 0)).trim();
  if (key === '' || key.endsWith('.')) throw new UsageError(`${place}: expected KEY=VALUE, such as units.max=4`);
  return { key, value: await flagValue(assignment.slice(equals + 1).trim(), place) };
}

/** Sets the value at `path` below `entries`, making mappings on the way. */
export function assign(entries: Entries, [name, ...rest]: readonly string[], value: Setting): void {
  if (name === '') throw fault(value, '', 'the key has an empty part');
  if (rest.length === 0) {
    entries.set(name, value);
    return;
  }
  const present = entries.get(name);
  if (present && present.content !== null && !(present.content instanceof Map)) {
    throw fault(value, name, `it is not a mapping, so it has no key "${rest[0]}"; set it as a whole`);
  }
  const content: Entries = new Map(present?.content instanceof Map ? present.content : []);
  entries.set(name, { origin: present?.origin ?? value.origin, content });
  assign(content, rest, value);
}
