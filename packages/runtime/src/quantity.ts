// Quantities as people write and read them. For SNF's own packages, and not a stable API.
// Each parser throws an Error whose message gives the cause.

const QUANTITY: RegExp = /^([+-]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(.*)$/i;

const MICROSECONDS: readonly [RegExp, number][] = [
  [/^(ns|nsecs?|nanoseconds?)$/i, 0.001],
  [/^([u\u00b5\u03bc](s|secs?)|microseconds?)$/i, 1],
  [/^(ms|msecs?|milliseconds?)$/i, 1e3],
  [/^(s|secs?|seconds?)$/i, 1e6],
  [/^(m|mins?|minutes?)$/, 60e6],
  [/^(h|hrs?|hours?)$/i, 3600e6],
  [/^(d|days?)$/i, 86_400e6],
];

function split(text: string, example: string): [amount: number, unit: string] {
  const match = QUANTITY.exec(text.trim());
  if (!match) throw new Error(`"${text}" is not ${example}`);
  return [Number(match[1].replaceAll('_', '')), match[2]];
}

function scaled(text: string, amount: number, factor: number): number {
  if (amount < 0) throw new Error(`"${text}" must not be negative`);
  // Rounding takes out binary noise: 1.1 * 1000 is not 1100.
  const value = Number((amount * factor).toPrecision(15));
  if (!Number.isFinite(value)) throw new Error(`"${text}" is too large`);
  return value;
}

/** Splits `KiB` into 1024 and `B`. */
function splitPrefix(unit: string): [factor: number, prefix: string, rest: string] {
  const prefix = /^([kmgt]i?)?/i.exec(unit)?.[0] ?? '';
  const power = prefix ? 'kmgt'.indexOf(prefix[0].toLowerCase()) + 1 : 0;
  return [(prefix.length === 2 ? 1024 : 1000) ** power, prefix, unit.slice(prefix.length)];
}

export function parseDurationUs(text: string): number {
  const example = 'a duration such as 500us, 0.5ms or 2s';
  const [amount, unit] = split(text, example);
  if (unit === '' && amount === 0) return 0;
  if (unit === '') throw new Error(`${text} is ambiguous without a unit: write ${text}us, ${text}ms or ${text}s`);
  const known = MICROSECONDS.find(([pattern]) => pattern.test(unit));
  if (!known) throw new Error(`"${text}" is not ${example}`);
  return scaled(text, amount, known[1]);
}

export function parseSizeBytes(text: string): number {
  const example = 'a size such as 1500, 15KB or 4MiB';
  const [amount, unit] = split(text, example);
  const [factor, prefix, rest] = splitPrefix(unit);
  if (/^bits?$/i.test(rest) || (rest === 'b' && prefix !== prefix.toLowerCase())) {
    throw new Error(`"${text}" reads as bits, and a size is in bytes: write ${amount}${prefix}B if you mean bytes`);
  }
  if (!/^(b|bytes?)?$/i.test(rest)) throw new Error(`"${text}" is not ${example}`);
  return Math.round(scaled(text, amount, factor));
}

export function parseRateBps(text: string): number {
  const example = 'a rate such as 100Mbps or 1 Gbit/s';
  const [amount, unit] = split(text, example);
  const [factor, prefix, rest] = splitPrefix(unit);
  if (/^(B|[Bb]ytes?)\/s(ec)?$/.test(rest)) return scaled(text, amount, factor * 8);
  if (/^B(ps|PS)?$/.test(rest)) {
    throw new Error(`"${text}" is ambiguous: write ${amount}${prefix}bps for bits or ${amount}${prefix}B/s for bytes`);
  }
  if (!/^(bps|b\/s(ec)?|[Bb]its?(\/s(ec)?|ps)?)?$/.test(rest)) throw new Error(`"${text}" is not ${example}`);
  return scaled(text, amount, factor);
}

export function parseNumber(text: string): number {
  const [amount, unit] = split(text, 'a number');
  if (unit !== '' || !Number.isFinite(amount)) throw new Error(`"${text}" is not a number`);
  return amount;
}

/** A whole number, which may end in k, M or G. */
export function parseCount(text: string): number {
  const [amount, unit] = split(text, 'a whole number');
  const value = unit === '' ? amount : Math.sign(amount) * scaled(text, Math.abs(amount), splitPrefix(unit)[0]);
  if (!/^[kmg]?$/i.test(unit) || !Number.isInteger(value)) throw new Error(`"${text}" is not a whole number`);
  if (!Number.isSafeInteger(value)) throw new Error(`"${text}" is too large`);
  return value;
}

export function parseBoolean(text: string): boolean {
  if (/^(true|yes|on|1)$/i.test(text)) return true;
  if (/^(false|no|off|0)$/i.test(text)) return false;
  throw new Error(`expected true or false, not "${text}"`);
}

function threeDigits(value: number): number {
  return Number(value.toPrecision(3));
}

function withPrefix(value: number, unit: string): string {
  const rounded = threeDigits(value);
  const power = Math.min(4, Math.floor(Math.log10(Math.max(rounded, 1)) / 3));
  return `${threeDigits(rounded / 1000 ** power)} ${['', 'K', 'M', 'G', 'T'][power]}${unit}`;
}

export function formatBytes(bytes: number): string {
  return withPrefix(bytes, 'B');
}

export function formatRate(rateBps: number): string {
  return withPrefix(rateBps, 'bps');
}

export function formatDuration(durationUs: number): string {
  if (durationUs < 999.5) return `${threeDigits(durationUs)} us`;
  if (durationUs < 999_500) return `${threeDigits(durationUs / 1e3)} ms`;
  if (durationUs < 600e6) return `${threeDigits(durationUs / 1e6)} s`;
  return durationUs < 7200e6 ? `${threeDigits(durationUs / 60e6)} min` : `${threeDigits(durationUs / 3600e6)} h`;
}
