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
  /** Each NF that saw a packet. Empty in the simulator. */
  readonly costs: readonly { readonly nf: string; readonly packetUs: Spread }[];
}

/** A figure that every run can have. */
interface Column {
  readonly metric: Metric;
  readonly title: string;
  read(summary: Summary): number | undefined;
  format(value: number): string;
}

/** One NF's cost for a packet. */
interface CostColumn extends Pick<Column, 'title' | 'format'> {
  readonly nf: string;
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

function costsOf(summaries: readonly Summary[]): Row['costs'] {
  const costs = summaries.flatMap(({ costs, usage }) => costs?.filter((_, index) => usage[index].packets > 0) ?? []);
  return [...new Set(costs.map(({ nf }) => nf))].map((nf) => ({
    nf,
    packetUs: spreadOf(costs.filter((cost) => cost.nf === nf).map(({ packetUs }) => packetUs)) as Spread,
  }));
}

export function rowOf(vary: Record<string, string>, summaries: readonly Summary[]): Row {
  const spreads = COLUMNS.map(({ metric, read }) => [metric, spreadOf(summaries.flatMap((each) => read(each) ?? []))]);
  const metrics = Object.fromEntries(spreads) as Record<Metric, Spread | null>;
  const latencyKind = summaries[0].latencyUs?.kind ?? null;
  return { vary, seeds: summaries.length, latencyKind, ...metrics, costs: costsOf(summaries) };
}

/** The fixed columns, and then one for each NF whose cost any row has. */
export function columnsOf(rows: readonly Row[]): (Column | CostColumn)[] {
  const nfs = new Set(rows.flatMap(({ costs }) => costs.map(({ nf }) => nf)));
  return [...COLUMNS, ...[...nfs].map((nf) => ({ nf, title: `${nf} cost`, format: formatDuration }))];
}

function spreadAt(row: Row, column: Column | CostColumn): Spread | null {
  return 'metric' in column ? row[column.metric] : (row.costs.find(({ nf }) => nf === column.nf)?.packetUs ?? null);
}

/** The mean, and the range if the seeds differ. */
export function cellOf(row: Row, column: Column | CostColumn): [string, string] {
  const { format } = column;
  const spread = spreadAt(row, column);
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
  const columns = columnsOf(rows);
  const lines = rows.flatMap((row) => {
    const cells = columns.map((column) => cellOf(row, column));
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
  const cost = columns.length > COLUMNS.length ? ' A cost is the time for one packet.' : '';
  return `${table([[...keys, ...columns.map(({ title }) => title)], ...lines])}\n${latency}${cost}${spread}\n`;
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
  const columns = columnsOf(rows);
  const names = columns.map((column) => ('metric' in column ? column.metric : `${column.nf}.packetUs`));
  const head = [...keys, 'seeds', 'latencyKind', ...names.flatMap((name) => [name, `${name}Min`, `${name}Max`])];
  const lines = rows.map((row) => [
    ...keys.map((key) => row.vary[key] ?? ''),
    row.seeds,
    row.latencyKind ?? '',
    ...columns
      .map((column) => spreadAt(row, column))
      .flatMap((spread): (string | number)[] => (spread ? [spread.mean, spread.min, spread.max] : ['', '', ''])),
  ]);
  return [head, ...lines].map((cells) => `${cells.map(csvCell).join(',')}\r\n`).join('');
}
