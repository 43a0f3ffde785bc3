import { type Entries, fault, textOf } from '@snf/runtime/internal/config';
import { applyOverride, type Layers } from '../config/load.ts';

interface Refusal {
  readonly key: string;
  /** Without one, any value is refused. */
  readonly refuses?: (value: string | undefined) => boolean;
  readonly why: string;
}

const REFUSALS: readonly Refusal[] = [
  { key: 'stateTransfer', refuses: (value) => value === 'external', why: '"external" is a baseline for snf run' },
  { key: 'store', why: 'a function has no network to reach one' },
  { key: 'clock', refuses: (value) => value === 'none', why: '"none" corrupts state' },
  { key: 'recovery', refuses: (value) => value === 'none', why: 'with "none" it could not keep its flows to sleep' },
  { key: 'controllers', refuses: (value) => Number(value) > 1, why: 'a function has one controller' },
];

/** The config under its flags, apart from the chain. Throws for a setting that makes no sense on a platform. */
export function platformSettings({ config, overrides }: Layers): Entries {
  const settings: Entries = new Map(config);
  for (const override of overrides) if (!/^nf(\.|$)/.test(override.key)) applyOverride(settings, override);
  for (const { key, refuses, why } of REFUSALS) {
    const setting = settings.get(key);
    if (setting && setting.content !== null && (refuses?.(textOf(setting)) ?? true))
      throw fault(setting, key, `a platform does not take this: ${why}`);
  }
  return settings;
}
