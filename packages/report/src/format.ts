// No Intl here: loading it would add milliseconds to every run.

export function formatCount(count: number): string {
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ',');
}

/** `1 flow`, `2,000 flows`. */
export function counted(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;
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
