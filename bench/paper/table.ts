import type { Figures } from './simulate.ts';
import type { Trace } from './trace.ts';

type Cell = string | number;

/** Tables are Markdown, and each row is printed as soon as it is known. */
export function heading(title: string, ...columns: string[]): void {
  console.log(`\n${title}\n`);
  row(...columns);
  row(...columns.map(() => '---'));
}

export function row(...cells: Cell[]): void {
  console.log(`| ${cells.join(' | ')} |`);
}

/** What the paper reports for the table above. */
export function paper(figures: string): void {
  console.log(`\nThe paper: ${figures}`);
}

export function time(us: number): string {
  return us < 999.5 ? `${Math.round(us)} µs` : `${(us / 1000).toFixed(us < 10_000 ? 2 : 1)} ms`;
}

export function percent(share: number): string {
  return Number.isNaN(share) ? 'n/a' : `${(share * 100).toFixed(1)}%`;
}

export function describe(trace: Trace): string {
  const seconds = (trace.durationUs / 1e6).toFixed(2);
  return `${trace.count} packets, ${(trace.rateBps / 1e9).toFixed(2)} Gbps, ${seconds} s`;
}

export const USUAL_COLUMNS: readonly string[] = ['p50', 'p99', 'Units', '× ideal', 'Moves', 'Ready'];

export function usualCells({ p50Us, p99Us, meanUnits, idealUnits, moves, readyShare }: Figures): Cell[] {
  const units = [meanUnits.toFixed(1), (meanUnits / idealUnits).toFixed(2)];
  return [time(p50Us), time(p99Us), ...units, moves, percent(readyShare)];
}
