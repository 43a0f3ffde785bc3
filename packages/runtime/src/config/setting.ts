import { isMapping } from '../values.ts';

/** A fault in a setting. The message starts with its place and key. */
export class ConfigError extends Error {}

export interface Origin {
  /** FILE:LINE, or the flag as it was typed. */
  readonly place: string;
  /** What relative paths are relative to. */
  readonly folder: string;
  readonly isFlag?: boolean;
}

export type Entries = Map<string, Setting>;

/** A value of the config that remembers where it was written. */
export interface Setting {
  readonly origin: Origin;
  readonly content: null | boolean | number | string | Setting[] | Entries;
  /** The characters that were typed, since only the option's type tells whether `1.10` is a number. */
  readonly text?: string;
  /** Why a flag's value that looks like YAML is not. It matters only where plain text will not do. */
  readonly syntaxError?: string;
}

export function settingOf(value: unknown, origin: Origin): Setting {
  if (Array.isArray(value)) return { origin, content: value.map((item) => settingOf(item, origin)) };
  if (isMapping(value)) {
    const entries = Object.entries(value).filter(([, item]) => item !== undefined);
    return { origin, content: new Map(entries.map(([key, item]) => [key, settingOf(item, origin)])) };
  }
  if (typeof value === 'number' || typeof value === 'boolean') return { origin, content: value };
  return { origin, content: value === undefined || value === null ? null : String(value) };
}

export function plainValue({ content }: Setting): unknown {
  if (Array.isArray(content)) return content.map(plainValue);
  if (content instanceof Map) return Object.fromEntries([...content].map(([key, item]) => [key, plainValue(item)]));
  return content;
}

/** The text of one value. Undefined for a list or a mapping in a file. */
export function textOf({ content, text }: Setting): string | undefined {
  if (typeof content === 'string') return content;
  return text ?? (typeof content === 'object' ? undefined : String(content));
}

/** One word of a flag. What does not survive as a JSON number, such as `007`, stays text. */
export function flagScalar(text: string, origin: Origin): Setting {
  if (text === 'true' || text === 'false') return { origin, text, content: text === 'true' };
  if (text === 'null') return { origin, text, content: null };
  const isNumber = /^-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?$/i.test(text) && Math.abs(Number(text)) < 2 ** 53;
  return { origin, text, content: isNumber ? Number(text) : text };
}

/** A setting where a list is due: one value is a list of one, and commas split a flag's value. */
export function itemsOf(setting: Setting, key: string): Setting[] {
  const { content, origin } = setting;
  if (Array.isArray(content)) return content;
  if (content === null) return [];
  // Bracketed IPv6 addresses only look like YAML.
  if (setting.syntaxError && !/^\[[\da-f:.]+\][:,]/i.test(String(content)))
    throw fault(setting, key, setting.syntaxError);
  if (!origin.isFlag || typeof content !== 'string') return [setting];
  const words = content.split(',').map((word) => word.trim());
  return words.filter((word) => word !== '').map((word) => flagScalar(word, origin));
}

export function fault({ origin }: Setting, key: string, cause: string): ConfigError {
  return new ConfigError([origin.place, key, cause].filter((part) => part !== '').join(': '));
}
