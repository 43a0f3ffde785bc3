import type { Nf } from './api.ts';
import { describe } from './values.ts';

const OPTIONAL_MEMBERS: Readonly<Record<string, string>> = {
  description: 'string',
  readsPayload: 'boolean',
  setup: 'function',
  endFlow: 'function',
  pools: 'function',
  translate: 'function',
  keepsTranslation: 'function',
  idleTimes: 'function',
};

const OPTION_TYPES: readonly unknown[] = 'string number integer boolean duration size rate file map object any'.split(
  ' ',
);

/** Checks the shape of a plug-in's default export. Errors start with `origin`, its path or package name. */
export function checkNf(value: unknown, origin: string): Nf {
  const problem = nfProblem(value);
  if (problem !== undefined) throw new TypeError(`${origin}: ${problem}`);
  return value as Nf;
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function nfProblem(nf: unknown): string | undefined {
  if (!isRecord(nf)) return `the default export must be an NF, as in { name, processPacket }, not ${describe(nf)}`;
  if (nf.apiVersion !== undefined && nf.apiVersion !== 1) {
    return `it was written for apiVersion ${describe(nf.apiVersion)}, but this SNF has apiVersion 1`;
  }
  if (typeof nf.processPacket !== 'function') {
    return `processPacket must be a function, not ${describe(nf.processPacket)}`;
  }
  if (typeof nf.name !== 'string' || nf.name === '') return `name must be a non-empty string, not ${describe(nf.name)}`;
  for (const [member, type] of Object.entries(OPTIONAL_MEMBERS)) {
    if (nf[member] !== undefined && typeof nf[member] !== type) {
      return `${member} must be a ${type}, not ${describe(nf[member])}`;
    }
  }
  for (const member of ['pools', 'keepsTranslation', 'idleTimes']) {
    if (nf[member] !== undefined && nf.translate === undefined) return `${member} has no effect without translate`;
  }
  return nf.options === undefined ? undefined : schemaProblem(nf.options, 'options');
}

function schemaProblem(schema: unknown, path: string): string | undefined {
  if (!isRecord(schema)) return `${path} must be an object, not ${describe(schema)}`;
  for (const [name, spec] of Object.entries(schema)) {
    if (!isRecord(spec) || !OPTION_TYPES.includes(spec.type)) {
      return `${path}.${name} must be an object whose type is one of ${OPTION_TYPES.join(', ')}`;
    }
    const problem = spec.fields === undefined ? undefined : schemaProblem(spec.fields, `${path}.${name}.fields`);
    if (problem !== undefined) return problem;
  }
  return undefined;
}
