import type { OptionSchema, OptionValues, SetupContext } from '@snf/runtime';
import { naming } from '../options.ts';
import { type Endpoint, formatEndpoint, isUnspecified, parseEndpoint } from './endpoint.ts';
import { type Backend, Maglev } from './maglev.ts';

/** Leaves each backend 65 slots of the table, so that equal shares differ by under 2%. */
const MAX_BACKENDS: number = 1000;

export const lbOptions = {
  vip: { type: 'string', description: 'The virtual address: ADDR, ADDR:PORT or [IPV6]:PORT.' },
  backends: {
    type: 'any',
    list: true,
    description: 'Each is ADDR, ADDR:PORT or { address, weight }. Weight 0 gets no new connections.',
  },
  log: { type: 'boolean', default: false, description: "Emit each connection's backend and packet count at its end." },
} as const satisfies OptionSchema;

export interface LbConfig {
  readonly vip: Endpoint;
  readonly maglev: Maglev;
  /** Those with weight 0 too. */
  readonly backends: readonly Backend[];
  readonly log: boolean;
}

export function lbConfig(options: OptionValues<typeof lbOptions>, { warn }: SetupContext): LbConfig {
  const vip = naming('vip', () => parseEndpoint(options.vip));
  const backends = naming('backends', () => parseBackends(options.backends, vip));
  const hasWeight = backends.some(({ weight }) => weight > 0);
  if (!hasWeight) warn('no backend has a weight above 0, so new connections are rejected');
  // A rejected flow is translated too, to no host: only then does a reload that brings a backend open it afresh.
  const nobody: Backend = { address: typeof vip.address === 'number' ? 0 : 0n, port: vip.port, weight: 1 };
  return { vip, maglev: new Maglev(hasWeight ? backends : [nobody]), backends, log: options.log };
}

function parseBackends(entries: readonly unknown[], vip: Endpoint): Backend[] {
  if (entries.length === 0) throw new Error('at least one is needed');
  if (entries.length > MAX_BACKENDS) throw new Error(`${entries.length} are given, and the limit is ${MAX_BACKENDS}`);
  const backends = entries.map((entry) => parseBackend(entry, vip));
  const seen = new Set<string>();
  for (const backend of backends) {
    const name = formatEndpoint(backend);
    if (typeof backend.address !== typeof vip.address) throw new Error(`${name} is not of the vip's IP version`);
    if (name === formatEndpoint(vip)) throw new Error(`${name} is the vip itself`);
    if (isUnspecified(backend.address)) throw new Error(`${name} is no host's address`);
    if (seen.has(name)) throw new Error(`${name} is listed twice; give it a weight instead`);
    seen.add(name);
  }
  return backends;
}

function parseBackend(entry: unknown, vip: Endpoint): Backend {
  const fields: Record<string, unknown> = typeof entry === 'object' ? { ...entry } : { address: entry };
  const { address: text, weight: written = 1, ...others } = fields;
  if (typeof text !== 'string' || Object.keys(others).length > 0) {
    throw new Error(`${JSON.stringify(entry)} is not ADDR, ADDR:PORT or { address, weight }`);
  }
  const weight = typeof written === 'string' && written.trim() !== '' ? Number(written) : written;
  if (typeof weight !== 'number' || !Number.isFinite(weight) || weight < 0) {
    throw new Error(`the weight of ${text} must be a number from 0 up, not ${JSON.stringify(written)}`);
  }
  const { address, port } = parseEndpoint(text);
  return { address, port: port || vip.port, weight };
}
