import { EPOCH_US, type Summary } from '@snf/core';
import { formatBytes, formatRate } from '@snf/runtime/internal/quantity';
import { stringify } from 'yaml';
import { demandChart, distributionChart, latencyChart, MAX_UNIT_ROWS, unitsOf, utilizationChart } from './charts.ts';
import { COLOURS, formatTime, HALF } from './draw.ts';
import type { Step } from './epochs.ts';
import { counted, formatCount, formatShare } from './format.ts';
import { dot, figure, type Html, html, page, tableOf } from './html.ts';
import type { Quantiles, Recording } from './recorder.ts';

export function kindOf({ engine }: Summary): string {
  return engine === 'sim' ? 'modelled' : 'measured';
}

export function engineOf({ engine }: Summary): string {
  return engine === 'sim' ? 'the simulator' : engine === 'inline' ? 'one process' : 'real processes';
}

export function whyNoLatency({ latencyUs }: Summary): string {
  return latencyUs === null
    ? 'This run was not paced, so it has no latency. Add --speed 1 to measure it.'
    : 'No NF forwarded a packet, so there is no latency.';
}

function tiles({ summary, latencyUs }: Recording): Html {
  const { packets, units, state } = summary;
  const kind = kindOf(summary);
  const latency = latencyUs.length > 0 ? summary.latencyUs : null;
  const cells = [
    ['Packets', formatCount(packets.in), `${counted(summary.flows, 'flow')}, ${formatCount(packets.lost)} lost`],
    [`Mean units, ${kind}`, units.mean.toFixed(2), `ideal ${units.ideal.toFixed(2)}, peak ${units.peak}`],
    latency
      ? [
          `p99 latency, ${kind}`,
          formatTime(latency.p99),
          `p50 ${formatTime(latency.p50)}, p75 ${formatTime(latency.p75)}`,
        ]
      : ['Latency', 'none', summary.latencyUs ? 'nothing forwarded' : 'not paced'],
    [
      `State ready, ${kind}`,
      state.moves > 0 ? formatShare(state.ready / state.moves) : '–',
      `of ${counted(state.moves, 'move')}`,
    ],
  ];
  return html`<div class="tiles wide">${cells.map(([name, value, note]) => html`<div class="tile">${name}<b>${value}</b>${note}</div>`)}</div>`;
}

/** What a unit served in a busy second: over the run, and in its slowest and fastest steps. */
function measuredCapacity(steps: readonly Step[]): string {
  const busy = steps.filter(({ demandUnits }) => demandUnits > 0);
  if (busy.length === 0) return '';
  const total = (of: (step: Step) => number): number =>
    busy.reduce((sum, step) => sum + of(step) * (step.endUs - step.startUs), 0);
  const mean = formatRate(total((step) => step.demandBps) / total((step) => step.demandUnits));
  const ratesBps = busy.map((step) => step.demandBps / step.demandUnits);
  const [least, most] = [Math.min(...ratesBps), Math.max(...ratesBps)].map(formatRate);
  return ` A busy unit served ${mean}${least === most ? '' : ` on average, and from ${least} to ${most} in a step`}.`;
}

function timeCaptions({ steps, capacityBps, summary }: Recording): [demand: string, load: string] {
  if (capacityBps !== undefined) {
    return [
      `Capacity is ${formatRate(capacityBps)} for each unit that got a packet in an epoch of 100 ms.`,
      "Each unit's load in each epoch, as a share of its capacity.",
    ];
  }
  const pace = summary.latencyUs === null ? " The run was not paced, so work is set against the capture's time." : '';
  return [
    `Demand is the NFs' work, as the units that it would keep busy. Capacity is the units that got a packet in an epoch of 100 ms.${measuredCapacity(steps)}${pace}`,
    "The time that each unit spent on an epoch's packets, as a share of the epoch.",
  ];
}

function timeFigures(recording: Recording): Html[] {
  const { steps, stepUs, summary } = recording;
  const kind = kindOf(summary);
  if (steps.length === 0) return [figure('wide', 'Demand and capacity', kind, 'No packet reached a unit.', '')];
  const step = stepUs > EPOCH_US ? ` Each step is the mean over ${formatTime(stepUs)}.` : '';
  const units = unitsOf(steps).length;
  const cut = units > MAX_UNIT_ROWS ? ` These are the first ${MAX_UNIT_ROWS} of ${units} units.` : '';
  const [demand, load] = timeCaptions(recording);
  return [
    figure('wide', 'Demand and capacity', kind, `${demand}${step}`, demandChart(recording)),
    figure('wide', 'Utilization', kind, `${load} A blank had no traffic.${step}${cut}`, utilizationChart(recording)),
  ];
}

function stateFigure({ summary, unmoved }: Recording): Html {
  const origins: [string, number, string][] = [
    ['A new flow, with no state', unmoved.fresh, '#9aa5b5'],
    ['Stayed on its unit', unmoved.stayed, COLOURS.blue],
    ['Moved, and found it ready', summary.state.ready, COLOURS.green],
    ['Moved, and waited for it', summary.state.pulled, COLOURS.orange],
  ];
  const total = Math.max(
    1,
    origins.reduce((sum, [, count]) => sum + count, 0),
  );
  const stack = origins.map(([, count, colour]) => html`<span style="flex:${count};background:${colour}"></span>`);
  const rows = origins.map(([name, count, colour]) => [
    html`${dot(colour)}${name}`,
    formatCount(count),
    formatShare(count / total),
  ]);
  const body = html`<div class="stack">${stack}</div>${tableOf([['', 'flowlets', 'share'], ...rows])}`;
  return figure('half', 'Where state came from', kindOf(summary), 'At the start of each flowlet.', body);
}

function tables({ summary }: Recording): Html[] {
  const { costs } = summary;
  const usage = summary.usage.map(({ nf, packets, bytes }, index) => [
    nf,
    formatCount(packets),
    formatBytes(bytes),
    ...(costs ? [formatTime(costs[index].busyUs), packets > 0 ? formatTime(costs[index].packetUs) : '–'] : []),
  ]);
  const recoveries = summary.recoveries.map(({ role, detectUs, restoreUs, replayed }) => [
    role,
    formatTime(detectUs),
    formatTime(restoreUs),
    formatCount(replayed),
  ]);
  const width = recoveries.length > 0 ? 'half' : 'wide';
  const bill =
    usage.length > 0
      ? figure(
          width,
          'Usage',
          'measured',
          'A replayed packet counts once.',
          tableOf([['NF', 'packets', 'bytes', ...(costs ? ['busy', 'for a packet'] : [])], ...usage]),
        )
      : figure(width, 'Usage', 'measured', 'The chain has no NF.', '');
  if (recoveries.length === 0) return [bill];
  const failures = tableOf([['process', 'detected in', 'restored in', 'packets replayed'], ...recoveries]);
  return [bill, figure('half', 'Failures', kindOf(summary), 'In the order of their marks above.', failures)];
}

/** Nothing for a chain that neither sends nor ticks. */
function madeFigure({ summary: { packets, unsent, ticks } }: Recording): Html[] {
  const counts: [string, number][] = [
    ['Packets sent', packets.sent],
    ...Object.entries(unsent).map(([cause, count]): [string, number] => [`Packets not sent: ${cause}`, count]),
    ...Object.entries(ticks).map(([result, count]): [string, number] => [`Ticks ${result}`, count]),
  ];
  const rows = counts.filter(([, count]) => count > 0).map(([name, count]) => [name, formatCount(count)]);
  if (rows.length === 0) return [];
  const caption = 'The packets that NFs made, and the calls of tickFlow.';
  return [figure('wide', 'Sent packets and ticks', 'measured', caption, tableOf([['', 'count'], ...rows]))];
}

export function runFigures(recording: Recording, command?: string): Html {
  const { summary, latencyUs, config } = recording;
  const spread = (title: string, name: string, quantiles: Quantiles, format: (value: number) => string): Html =>
    quantiles.length === 0
      ? figure('half', title, 'measured', 'This run had none.', '')
      : figure(
          'half',
          title,
          'measured',
          `The share at or below each ${name}, in the input.`,
          distributionChart(quantiles, name, format),
        );
  const settings = html`${command === undefined ? '' : html`<pre>${command}</pre>`}<pre>${configText(config)}</pre>`;
  return html`<div class="grid">${[
    tiles(recording),
    timeFigures(recording),
    latencyUs.length === 0
      ? figure('half', 'Latency', '', whyNoLatency(summary), '')
      : figure(
          'half',
          'Latency',
          kindOf(summary),
          'From when a packet was due until its release, on a log scale.',
          latencyChart([latencyUs], HALF),
        ),
    stateFigure(recording),
    spread('Flowlet sizes', 'size', recording.flowletBytes, formatBytes),
    spread('Gaps between flowlets', 'gap', recording.gapsUs, formatTime),
    tables(recording),
    madeFigure(recording),
    figure('wide', 'Config', '', 'With every default. Save the YAML and pass it with -c to repeat the run.', settings),
  ]}</div>`;
}

/** One line for each key. */
function configText(config: Recording['config']): string {
  const line = (value: unknown): string =>
    stringify(value, { collectionStyle: 'flow', lineWidth: 0, blockQuote: false });
  return Object.entries(config)
    .map(([key, value]) => (value === undefined ? '' : `${key}: ${line(value)}`))
    .join('');
}

export function runPage(inputName: string, recording: Recording, warnings: readonly string[], command: string): string {
  const { summary } = recording;
  const chain = summary.usage.map(({ nf }) => nf).join(' → ') || 'an empty chain';
  const lead = `${formatBytes(summary.bytes.in)} through ${chain}, in ${engineOf(summary)}.`;
  return page('snf run', inputName, lead, warnings, runFigures(recording, command));
}
