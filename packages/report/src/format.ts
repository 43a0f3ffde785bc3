// No Intl here: loading it would add milliseconds to every run.

function threeDigits(value: number): number {
  return Number(value.toPrecision(3));
}

function withPrefix(value: number, unit: string): string {
  const rounded = threeDigits(value);
  const power = Math.min(4, Math.floor(Math.log10(Math.max(rounded, 1)) / 3));
  return `${threeDigits(rounded / 1000 ** power)} ${['', 'K', 'M', 'G', 'T'][power]}${unit}`;
}

export function formatCount(count: number): string {
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ',');
}

/** `1 flow`, `2,000 flows`. */
export function counted(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;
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

export function formatShare(share: number): string {
  return `${(100 * share).toFixed(1)}%`;
}

export function bar(fraction: number, width: number): string {
  const filled = Math.min(width, Math.max(0, Math.round(fraction * width) || 0));
  return '█'.repeat(filled) + '·'.repeat(width - filled);
}

/** Lines whose columns align. */
export function table(rows: readonly (readonly string[])[], indent = ''): string {
  const widthOf = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  const line = (row: readonly string[]): string => row.map((cell, column) => cell.padEnd(widthOf(column))).join('  ');
  return rows.map((row) => `${indent}${line(row).trimEnd()}\n`).join('');
}
