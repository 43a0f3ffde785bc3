import { latencyChart, type Tradeoff, tradeoffChart } from './charts.ts';
import { seriesColour, WIDE } from './draw.ts';
import { counted } from './format.ts';
import { dot, figure, type Html, html, page, tableOf } from './html.ts';
import type { Recording } from './recorder.ts';
import { cellOf, columnsOf, labelOf, type Row } from './rows.ts';
import { engineOf, kindOf, runFigures, whyNoLatency } from './run-page.ts';

/** Keeps the page at a few megabytes. */
const MAX_DETAILED: number = 24;

/** A config, with a recording for each of its seeds. */
export interface Entry {
  readonly row: Row;
  readonly recordings: readonly Recording[];
}

function nameOf({ row }: Entry, place: number): Html {
  return html`${dot(seriesColour(place))}${labelOf(row.vary)}`;
}

function resultsTable(entries: readonly Entry[]): Html {
  const columns = columnsOf(entries.map(({ row }) => row));
  const rows = entries.map((entry, place) => [
    nameOf(entry, place),
    ...columns.map((column) => {
      const [mean, range] = cellOf(entry.row, column).map((text) =>
        text.replaceAll(' us', ' µs').replaceAll(' ', '\u00a0'),
      );
      return html`${mean}<small>${range}</small>`;
    }),
  ]);
  return tableOf([['config', ...columns.map(({ title }) => title)], ...rows]);
}

function tradeoffOf({ row, recordings }: Entry, place: number): Tradeoff[] {
  if (row.p99Us === null || row.unitsMean === null) return [];
  const seeds = recordings.flatMap(({ summary, latencyUs }): [number, number][] =>
    summary.latencyUs && latencyUs.length > 0 ? [[summary.units.mean, summary.latencyUs.p99]] : [],
  );
  const name = Object.entries(row.vary).map(([key, value]) =>
    /^\d/.test(value) ? `${key.split('.').at(-1)}=${value}` : value,
  );
  return seeds.length === 0
    ? []
    : [{ place, name: name.join(', '), mean: [row.unitsMean.mean, row.p99Us.mean], seeds }];
}

function latencyFigures(entries: readonly Entry[]): Html[] {
  const { summary } = entries[0].recordings[0];
  const points = entries.flatMap(tradeoffOf);
  const title = 'Latency against units used';
  if (points.length === 0) return [figure('wide', title, '', whyNoLatency(summary), '')];
  const ideals = entries.map(({ row }) => row.unitsIdeal?.mean ?? 0);
  const caption = [
    'Lower and further left is better.',
    entries[0].row.seeds > 1 ? 'A small dot is one seed.' : '',
    new Set(ideals).size > 1 ? 'The line is the lowest ideal of any config.' : '',
  ].join(' ');
  const keys = html`<p>${entries.map((entry, place) => html`<span class="key">${nameOf(entry, place)}</span>`)}</p>`;
  const curves = entries.map(
    ({ recordings }) => recordings.find(({ latencyUs }) => latencyUs.length > 0)?.latencyUs ?? [],
  );
  return [
    figure('wide', title, kindOf(summary), caption, html`${keys}${tradeoffChart(points, Math.min(...ideals))}`),
    figure(
      'wide',
      'Latency percentiles',
      kindOf(summary),
      'From when a packet was due until its release, on a log scale, for the first seed.',
      html`${keys}${latencyChart(curves, WIDE)}`,
    ),
  ];
}

export function comparePage(
  inputName: string,
  pace: string,
  entries: readonly Entry[],
  warnings: readonly string[],
  command: string,
): string {
  const { summary } = entries[0].recordings[0];
  const { seeds } = entries[0].row;
  const lead = `${counted(entries.length, 'config')} with ${counted(seeds, 'seed')} each, in ${engineOf(summary)}: ${counted(summary.packets.in, 'packet')}${pace}.`;
  const caption = seeds > 1 ? 'The mean over the seeds, and below it their range.' : 'One run for each config.';
  const details = entries
    .slice(0, MAX_DETAILED)
    .map(
      (entry, place) =>
        html`<details><summary>${nameOf(entry, place)}</summary>${runFigures(entry.recordings[0])}</details>`,
    );
  const cut = entries.length > MAX_DETAILED ? ` Only the first ${MAX_DETAILED} are shown.` : '';
  const body = html`<div class="grid">${[
    figure('wide', 'Results', kindOf(summary), caption, resultsTable(entries)),
    latencyFigures(entries),
    figure('wide', 'Command', '', 'It repeats the comparison.', html`<pre>${command}</pre>`),
  ]}</div><h2>Each config</h2><p>The run with the first seed.${cut}</p>${details}`;
  return page('snf compare', inputName, lead, warnings, body);
}
