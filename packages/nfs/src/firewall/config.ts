import type { OptionSchema, OptionValues, SetupContext } from '@snf/runtime';
import { naming } from '../options.ts';
import { parseRule, RULE_FORM } from './parse-rule.ts';
import type { Rule } from './rules.ts';

/** Small enough that each step of the hash is exact. */
const HASH_PRIME: number = 2 ** 44 - 17;

export const firewallOptions = {
  rules: {
    type: 'string',
    list: true,
    default: [],
    description: `Each is ${RULE_FORM}. The first match decides, and without one a flow is dropped.`,
  },
} as const satisfies OptionSchema;

export interface FirewallConfig {
  readonly rules: readonly Rule[];
  /** Tells these rules from those before a reload. */
  readonly fingerprint: number;
}

export function firewallConfig(options: OptionValues<typeof firewallOptions>, { warn }: SetupContext): FirewallConfig {
  const rules = options.rules.map((text, index) =>
    naming(`rules: rule ${index + 1}, "${text}"`, () => parseRule(text, index)),
  );
  if (rules.length === 0) warn('there are no rules, so every packet is dropped');
  const last = rules.findIndex((rule) => !(rule.protocols ?? rule.from ?? rule.sourcePorts ?? rule.to ?? rule.ports));
  if (last >= 0 && last < rules.length - 1) warn(`rule ${last + 1} matches everything, so no later rule is reached`);
  return { rules, fingerprint: fingerprintOf(options.rules) };
}

function fingerprintOf(rules: readonly string[]): number {
  return new TextEncoder().encode(JSON.stringify(rules)).reduce((hash, byte) => (hash * 257 + byte) % HASH_PRIME, 0);
}
