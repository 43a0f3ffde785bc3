import { causeOf } from '@snf/host';
import { type Entries, fault, type Setting, textOf } from '@snf/runtime/internal/config';

/** A plug-in's place in the config: `NAME`, or `{ use: NAME, ...options }`. */
export interface Choice {
  readonly use: string;
  /** Where the name was written. */
  readonly at: Setting;
  readonly options: Entries;
}

/** `implied` names the plug-in when the config gives only options, or nothing. */
export function choiceOf(setting: Setting, key: string, implied?: (optionNames: string[]) => string): Choice {
  const { content } = setting;
  if (setting.syntaxError) throw fault(setting, key, setting.syntaxError);
  const options: Entries = new Map(content instanceof Map ? content : []);
  const at = content instanceof Map ? options.get('use') : setting;
  options.delete('use');
  if (at === undefined || at.content === null) {
    if (implied !== undefined) return { use: implied([...options.keys()]), at: setting, options };
    throw fault(setting, key, 'missing "use"; write { use: NAME, ...options }');
  }
  const use = Array.isArray(at.content) ? undefined : textOf(at);
  if (!use) throw fault(at, key, 'expected one name, one path, npm:PACKAGE or { use: NAME, ...options }');
  return { use, at, options };
}

/** Runs `work`, and puts the choice's place in front of what it throws. */
export async function blaming<T>({ at }: Choice, key: string, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw fault(at, key, causeOf(error));
  }
}
