import { UsageError } from '@snf/host';
import type { Limits } from './types.ts';

const MAX_VNI: number = 2 ** 24 - 1;
const LIMIT_NAMES: readonly string[] = ['units', 'memoryBytes', 'diskBytes', 'logLinesPerSecond'];

function quoted(value: unknown): string {
  return JSON.stringify(String(value).slice(0, 80));
}

export function isName(name: unknown): name is string {
  return typeof name === 'string' && /^[A-Za-z0-9][\w.-]{0,62}$/.test(name);
}

export function checkName(name: unknown): string {
  if (isName(name)) return name;
  throw new UsageError(
    `${quoted(name)} cannot name a function: use up to 63 letters, digits, "-", "_" and ".", and begin with a letter or digit`,
  );
}

/** The one spelling of a tenant, which is that of the ports. */
export function checkTenant(tenant: unknown): string {
  const text = typeof tenant === 'string' ? tenant.toLowerCase() : '';
  if (/^\d+$/.test(text) && Number(text) <= MAX_VNI) return String(Number(text));
  const endpointId = /^vpce-0?([0-9a-f]{1,16})$/.exec(text)?.[1];
  if (endpointId !== undefined) return `vpce-${endpointId.padStart(17, '0')}`;
  throw new UsageError(
    `${quoted(tenant)} is not a tenant: give a VNI from 0 to ${MAX_VNI}, or an endpoint id such as vpce-0123456789abcdef0`,
  );
}

/** Leaves out those that are not given. */
export function checkLimits(limits: unknown): Partial<Limits> {
  if (typeof limits !== 'object' || limits === null) throw new UsageError('the limits must be an object');
  const given = Object.entries(limits).filter(([, value]) => value !== undefined);
  for (const [name, value] of given) {
    if (!LIMIT_NAMES.includes(name)) throw new UsageError(`there is no limit named ${quoted(name)}`);
    if (!Number.isSafeInteger(value) || value < 1)
      throw new UsageError(`the limit ${name} must be a whole number above 0, not ${quoted(value)}`);
  }
  return Object.fromEntries(given);
}
