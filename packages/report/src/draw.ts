// The only file that imports echarts, and only the parts in use.

import { formatDuration } from '@snf/runtime/internal/quantity';
import { HeatmapChart, LineChart, ScatterChart } from 'echarts/charts';
import {
  GridComponent,
  LegendPlainComponent,
  MarkLineComponent,
  VisualMapContinuousComponent,
} from 'echarts/components';
import { type EChartsCoreOption, init, use } from 'echarts/core';
import { LabelLayout } from 'echarts/features';
import { SVGRenderer } from 'echarts/renderers';
import { Html, html } from './html.ts';

use([HeatmapChart, LineChart, ScatterChart, LabelLayout, SVGRenderer]);
use([GridComponent, LegendPlainComponent, MarkLineComponent, VisualMapContinuousComponent]);

type Options = Record<string, unknown>;

export const WIDE: number = 1040;
export const HALF: number = 496;
/** Every colour is legible on light and on dark backgrounds. */
export const COLOURS = {
  text: '#76808f',
  blue: '#3b82f6',
  orange: '#e8790c',
  red: '#ef4458',
  green: '#14a37f',
} as const;
const SERIES_COLOURS: readonly string[] = [
  COLOURS.blue,
  COLOURS.orange,
  COLOURS.green,
  '#a862ea',
  COLOURS.red,
  '#0fa3c2',
  '#b39400',
  '#e256a8',
];
const RULE: string = 'rgba(128,138,155,0.22)';
export const TEXT: Options = { color: COLOURS.text, fontSize: 14 };

export function seriesColour(index: number): string {
  return SERIES_COLOURS[index % SERIES_COLOURS.length];
}

export function formatTime(durationUs: number): string {
  return formatDuration(durationUs).replace('us', 'µs');
}

export function axis(name: string, format: (value: number) => string, more: Options = {}): Options {
  return {
    type: 'value',
    name,
    nameLocation: 'middle',
    nameGap: 32,
    nameTextStyle: TEXT,
    axisLabel: { ...TEXT, formatter: format, hideOverlap: true },
    axisLine: { show: false },
    axisTick: { show: false },
    splitLine: { lineStyle: { color: RULE } },
    ...more,
  };
}

/** Whole powers of ten around `values`. A log scale has no zero, so callers draw anything below 1 at 1. */
export function logScale(values: readonly number[]): Options {
  const powers = values.map((value) => Math.log10(Math.max(1, value)));
  const low = Math.floor(powers.reduce((a, b) => Math.min(a, b)));
  const high = Math.max(low + 1, Math.ceil(powers.reduce((a, b) => Math.max(a, b))));
  return { type: 'log', min: 10 ** low, max: 10 ** high };
}

/** The renderer escapes all text. */
export function draw(title: string, width: number, height: number, options: EChartsCoreOption): Html {
  const chart = init(null, null, { renderer: 'svg', ssr: true, width, height });
  try {
    chart.setOption({
      animation: false,
      textStyle: { fontFamily: 'system-ui, Helvetica, Arial, sans-serif' },
      grid: { left: 80, right: 30, top: 16, bottom: 54 },
      ...options,
    });
    // The style sheet holds only hover effects, which nothing here uses.
    const svg = chart.renderToSVGString().replace(/<style.*?<\/style>\n/s, '');
    const bodyAt = svg.indexOf('>') + 1;
    return html`\n${new Html(svg.slice(0, bodyAt))}<title>${title}</title>${new Html(svg.slice(bodyAt))}\n`;
  } finally {
    chart.dispose();
  }
}
