import { formatRate } from '@snf/runtime/internal/quantity';
import { axis, COLOURS, draw, formatTime, HALF, logScale, seriesColour, TEXT, WIDE } from './draw.ts';
import type { Step } from './epochs.ts';
import { formatCount } from './format.ts';
import type { Html } from './html.ts';
import type { Quantiles, Recording } from './recorder.ts';

export const MAX_UNIT_ROWS: number = 32;
const LINE = { type: 'line', symbol: 'none', silent: true } as const;
const NINES: readonly string[] = ['min', 'p90', 'p99', 'p99.9', 'p99.99'];

function formatSeconds(timeUs: number): string {
  return `${Number((timeUs / 1e6).toFixed(3))} s`;
}

function formatUnits(units: number): string {
  return `${Number(units.toPrecision(3))} ${units === 1 ? 'unit' : 'units'}`;
}

/** A measured unit has no one rate, so its demand is drawn as work. */
export function demandChart({ steps, capacityBps, failuresUs, summary }: Recording): Html {
  const endUs = steps[steps.length - 1].endUs;
  const isWork = capacityBps === undefined;
  const demandOf = (step: Step): number => (isWork ? step.demandUnits : step.demandBps);
  const peakOf = (step: Step): number => (isWork ? step.peakDemandUnits : step.peakDemandBps);
  const line = (
    name: string,
    color: string,
    heightOf: (step: Step) => number,
    opacity: number,
    width: number,
  ): object => ({
    ...LINE,
    name,
    color,
    data: steps.flatMap((step) => [step.startUs, step.endUs].map((timeUs) => [timeUs, heightOf(step)])),
    lineStyle: { width },
    areaStyle: { opacity },
  });
  const hasPeaks = steps.some((step) => peakOf(step) > 1.001 * demandOf(step));
  const markLine = {
    symbol: 'none',
    lineStyle: { color: COLOURS.red, width: 2, type: 'dashed' },
    label: { ...TEXT, color: COLOURS.red, fontWeight: 600, formatter: '{b}' },
    data: failuresUs.map((timeUs, index) => ({ xAxis: timeUs, name: `${summary.recoveries[index].role} failed` })),
  };
  return draw('Demand and provisioned capacity over time', WIDE, 380, {
    grid: { left: 80, right: 30, top: 58, bottom: 54 },
    legend: { top: 0, left: 76, icon: 'roundRect', itemHeight: 5, itemGap: 28, textStyle: TEXT },
    xAxis: axis('traffic time', formatSeconds, { max: endUs, splitLine: { show: false } }),
    yAxis: isWork ? axis('', formatUnits, { minInterval: 1 }) : axis('', formatRate),
    series: [
      {
        ...line('Provisioned capacity', COLOURS.orange, (step) => step.units * (capacityBps ?? 1), 0.08, 2.5),
        markLine,
      },
      line('Demand', COLOURS.blue, demandOf, 0.3, 2),
      ...(hasPeaks ? [line('Demand in the busiest epoch', COLOURS.green, peakOf, 0, 1)] : []),
    ],
  });
}

/** The units in the order of their first packet. */
export function unitsOf(steps: readonly Step[]): number[] {
  return [...new Set(steps.flatMap((step) => [...step.utilizations.keys()]))];
}

export function utilizationChart({ steps }: Recording): Html {
  const units = unitsOf(steps).slice(0, MAX_UNIT_ROWS);
  const data = steps.flatMap(({ utilizations }, column) =>
    units.flatMap((id, row) => {
      const utilization = utilizations.get(id);
      return utilization === undefined ? [] : [[column, row, Math.min(100, Math.round(100 * utilization))]];
    }),
  );
  const category = { type: 'category', splitLine: { show: false } };
  return draw('Utilization of each unit over time', WIDE, 96 + Math.min(480, 28 * units.length), {
    grid: { left: 80, right: 30, top: 42, bottom: 54 },
    xAxis: axis('traffic time', formatSeconds, {
      ...category,
      data: steps.map(({ startUs }) => startUs),
      axisLabel: { ...TEXT, formatter: formatSeconds, interval: Math.ceil(steps.length / 10) - 1 },
    }),
    yAxis: axis('', (number) => `unit ${number}`, { ...category, data: units.map((_, row) => row + 1) }),
    visualMap: {
      min: 0,
      max: 100,
      orient: 'horizontal',
      top: 0,
      right: 20,
      padding: 4,
      itemWidth: 10,
      text: ['100% or more', '0%'],
      textStyle: TEXT,
      inRange: { color: ['#dbe9fe', '#7db1fb', '#2f6fed', '#4a2bb8'] },
    },
    series: [{ type: 'heatmap', silent: true, progressive: 0, data }],
  });
}

/** One line for each run, in the colour of its place. */
export function latencyChart(runs: readonly Quantiles[], width: number): Html {
  return draw('Latency percentiles', width, 300, {
    xAxis: axis('percentile of packets', (nines) => NINES[nines], { min: 0, max: NINES.length - 1, interval: 1 }),
    yAxis: axis('', formatTime, logScale(runs.flat().map(([, latencyUs]) => latencyUs))),
    series: runs.map((quantiles, index) => ({
      ...LINE,
      color: seriesColour(index),
      lineStyle: { width: 2.5 },
      data: quantiles.map(([share, latencyUs]) => [-Math.log10(1 - share), Math.max(1, latencyUs)]),
    })),
  });
}

export function distributionChart(quantiles: Quantiles, name: string, format: (value: number) => string): Html {
  const data = quantiles.map(([share, value]) => [Math.max(1, value), 100 * share]);
  return draw(`Flowlets by ${name}`, HALF, 260, {
    grid: { left: 52, right: 30, top: 16, bottom: 54 },
    xAxis: axis(name, format, logScale(data.map(([value]) => value))),
    yAxis: axis('', (percent) => `${formatCount(percent)}%`, { max: 100, interval: 25 }),
    series: [{ ...LINE, color: COLOURS.green, lineStyle: { width: 2.5 }, areaStyle: { opacity: 0.12 }, data }],
  });
}

export interface Tradeoff {
  readonly place: number;
  readonly name: string;
  /** Mean units and p99 latency: their means over the seeds, and each seed's own. */
  readonly mean: readonly [number, number];
  readonly seeds: readonly (readonly [number, number])[];
}

export function tradeoffChart(points: readonly Tradeoff[], idealUnits: number): Html {
  const all = points.flatMap(({ seeds }) => seeds);
  const min = Math.max(0, Math.ceil(idealUnits) - 2);
  const max = Math.ceil(Math.max(idealUnits, ...all.map(([units]) => units)) + 0.5);
  const latenciesUs = all.map(([, latencyUs]) => latencyUs);
  const scale = Math.max(...latenciesUs) > 10 * Math.min(...latenciesUs) ? logScale(latenciesUs) : {};
  const drawable = ([units, latencyUs]: readonly [number, number]): number[] => [units, Math.max(1, latencyUs)];
  const markLine = {
    symbol: 'none',
    lineStyle: { color: COLOURS.text, type: 'dashed' },
    label: { ...TEXT, formatter: 'ideal' },
    data: [{ xAxis: idealUnits }],
  };
  return draw('Latency against units used', WIDE, 400, {
    grid: { left: 96, right: 30, top: 28, bottom: 54 },
    xAxis: axis('mean units in use', String, {
      min,
      max,
      minInterval: 1,
    }),
    yAxis: axis('p99 latency', formatTime, { ...scale, nameGap: 72 }),
    series: [
      { type: 'scatter', silent: true, data: [], markLine },
      // Neighbours have their names on opposite sides.
      ...points
        .toSorted((a, b) => a.mean[0] - b.mean[0])
        .flatMap(({ place, name, mean, seeds }, rank) => {
          const dots = { type: 'scatter', silent: true, color: seriesColour(place) };
          return [
            { ...dots, symbolSize: 7, itemStyle: { opacity: 0.45 }, data: seeds.map(drawable) },
            {
              ...dots,
              symbolSize: 16,
              itemStyle: { opacity: 1 },
              label: {
                ...TEXT,
                show: true,
                position: rank % 2 === 0 ? 'top' : 'bottom',

                color: dots.color,
                fontWeight: 600,
                formatter: () => name,
              },
              labelLayout: { hideOverlap: true },
              data: [drawable(mean)],
            },
          ];
        }),
    ],
  });
}
