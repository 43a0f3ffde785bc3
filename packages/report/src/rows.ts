import type { Summary } from '@snf/core';
import { formatDuration } from '@snf/runtime/internal/quantity';
import { formatCount, formatShare, table } from './format.ts';

interface Spread {
  readonly mean: number;
  readonly min: number;
  readonly max: number;
}

type Metric = 'unitsMean' | 'unitsPeak' | 'unitsIdeal' | 'p50Us' | 'p75Us' | 'p99Us' | 'moves' | 'readyShare';

/** One config over all its seeds. A metric that no run has is null. */
export interface Row extends Record<Metric, Spread | null> {
  readonly vary: Record<string, string>;
  readonly seeds: number;
  readonly latencyKind: string | null;
}

interface Column {
  readonly metric: Metric;
  readonly title: string;
  read(summary: Summary): number | undefined;
  format(value: number): string;
}

function decimals(value: number): string {
  return value.toFixed(2);
}

function latencyColumn(title: 'p50' | 'p75' | 'p99'): Column {
  const read = ({ latencyUs, packets, bypassed }: Summary): number | undefined =>
    packets.out > bypassed.nonIp + bypassed.malformed ? latencyUs?.[title] : undefined;
  return { metric: `${title}Us`, title, read, format: formatDuration };
}

export const COLUMNS: readonly Column[] = [
  { metric: 'unitsMean', title: 'units', read: ({ units }) => units.mean, format: decimals },
  {
    metric: 'unitsPeak',
    title: 'peak',
    read: ({ units }) => units.peak,
    format: (peak) => String(Number(peak.toFixed(1))),
  },
  { metric: 'unitsIdeal', title: 'ideal', read: ({ units }) => units.ideal, format: decimals },
  latencyColumn('p50'),
  latencyColumn('p75'),
  latencyColumn('p99'),
  { metric: 'moves', title: 'moves', read: ({ state }) => state.moves, format: formatCount },
  {
    metric: 'readyShare',
    title: 'ready',
    read: ({ state }) => (state.moves > 0 ? state.ready / state.moves : undefined),
    format: formatShare,
  },
];

function spreadOf(values: readonly number[]): Spread | null {
  if (values.length === 0) return null;
  const mean = values.reduce((sum, value) => sum + value) / values.length;
  const tidy = (value: number): number => Number(value.toPrecision(10));
  return { mean: tidy(mean), min: tidy(Math.min(...values)), max: tidy(Math.max(...values)) };
}

export function rowOf(vary: Record<string, string>, summaries: readonly Summary[]): Row {
  const spreads = COLUMNS.map(({ metric, read }) => [metric, spreadOf(summaries.flatMap((each) => read(each) ?? []))]);
  const metrics = Object.fromEntries(spreads) as Record<Metric, Spread | null>;
  return { vary, seeds: summaries.length, latencyKind: summaries[0].latencyUs?.kind ?? null, ...metrics };
}

/** The mean, and the range if the seeds differ. */
export function cellOf(row: Row, { metric, format }: Column): [string, string] {
  const spread = row[metric];
  if (spread === null) return ['-', ''];
  const [min, max] = [format(spread.min), format(spread.max)];
  const [digits, unit] = min.split(' ');
  return [format(spread.mean), min === max ? '' : `${max.endsWith(` ${unit}`) ? digits : min}–${max}`];
}

export function labelOf(vary: Record<string, string>): string {
  return (
    Object.entries(vary)
      .map(([key, value]) => `${key}=${value}`)
      .join(' ') || 'the config as given'
  );
}

function keysOf(rows: readonly Row[]): string[] {
  return [...new Set(rows.flatMap(({ vary }) => Object.keys(vary)))];
}

export function formatRows(rows: readonly Row[]): string {
  const keys = keysOf(rows);
  const lines = rows.flatMap((row) => {
    const cells = COLUMNS.map((column) => cellOf(row, column));
    const means = [...keys.map((key) => row.vary[key] ?? '-'), ...cells.map(([mean]) => mean)];
    const ranges = [...keys.map(() => ''), ...cells.map(([, range]) => range)];
    return ranges.some((range) => range !== '') ? [means, ranges] : [means];
  });
  const [{ latencyKind, seeds }] = rows;
  const latency =
    latencyKind === null
      ? 'The runs were not paced, so they have no latency; add --speed 1.'
      : `Latency is ${latencyKind}.`;
  const spread = seeds > 1 ? ` Each figure is the mean of ${seeds} seeds, with their range below it.` : '';
  return `${table([[...keys, ...COLUMNS.map(({ title }) => title)], ...lines])}\n${latency}${spread}\n`;
}

/** A spreadsheet runs a cell that starts like a formula, unless an apostrophe stands before it. */
function csvCell(cell: string | number): string {
  const isFormula = /^\s*[=+\-@＝＋－＠]|^[\t\r\n]/.test(String(cell)) && !/^-\d+(\.\d+)?$/.test(String(cell));
  const text = `${isFormula ? "'" : ''}${cell}`;
  // Some spreadsheets also split at semicolons and tabs.
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export function formatCsv(rows: readonly Row[]): string {
  const keys = keysOf(rows);
  const head = [
    ...keys,
    'seeds',
    'latencyKind',
    ...COLUMNS.flatMap(({ metric }) => [metric, `${metric}Min`, `${metric}Max`]),
  ];
  const lines = rows.map((row) => [
    ...keys.map((key) => row.vary[key] ?? ''),
    row.seeds,
    row.latencyKind ?? '',
    ...COLUMNS.flatMap(({ metric }) => [row[metric]?.mean ?? '', row[metric]?.min ?? '', row[metric]?.max ?? '']),
  ]);
  return [head, ...lines].map((cells) => `${cells.map(csvCell).join(',')}\r\n`).join('');
}
