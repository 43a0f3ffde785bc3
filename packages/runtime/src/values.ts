const MAX_DEPTH: number = 100;

/** Something that neither state nor an event can hold. The path to it is filled in as the walk unwinds. */
class BadValueError extends Error {
  path: string = '';
}

export function isMapping(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function describe(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (typeof value === 'string') return JSON.stringify(value.length > 40 ? `${value.slice(0, 40)}…` : value);
  if (typeof value === 'function' || typeof value === 'symbol') return `a ${typeof value}`;
  if (typeof value !== 'object') return String(value);
  const kind: unknown = Object.getPrototypeOf(value)?.constructor?.name;
  if (kind === 'Array') return 'an array';
  return kind && kind !== 'Object' ? `an instance of ${String(kind)}` : 'an object';
}

export function unsupported(value: unknown): BadValueError {
  return new BadValueError(`is ${describe(value)}; use plain objects, arrays, JSON values, bigints and Uint8Arrays`);
}

/** Records `value` as the ancestor at `depth`, unless that makes a cycle or too deep a tree. */
export function descend(ancestors: unknown[], depth: number, value: object): void {
  for (let i = 0; i < depth; i++) if (ancestors[i] === value) throw new BadValueError('is part of a cycle');
  if (depth >= MAX_DEPTH) throw new BadValueError(`is nested more than ${MAX_DEPTH} deep`);
  ancestors[depth] = value;
}

/** Adds one step to the front of a bad value's path. */
export function under(step: string | number, error: unknown): unknown {
  if (error instanceof BadValueError) {
    const isName = typeof step === 'string' && /^[A-Za-z_$][\w$]*$/.test(step);
    error.path = (isName ? `.${step}` : `[${JSON.stringify(step)}]`) + error.path;
  }
  return error;
}

/** The error to show for a failed walk. It is made here, where the NF's own frames are still near the stack's top. */
export function explain(action: string, root: string, error: unknown): unknown {
  if (!(error instanceof BadValueError)) return error;
  const path = error.path.length > 120 ? `${error.path.slice(0, 120)}…` : error.path;
  return new TypeError(`cannot ${action}: ${root}${path} ${error.message}`);
}
