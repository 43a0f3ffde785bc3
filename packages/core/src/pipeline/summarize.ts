import type { Admission } from '@snf/flows';
import type { Dispatcher } from './dispatcher.ts';
import type { Histogram } from './histogram.ts';
import type { Latency, Summary } from './summary.ts';
import type { Tally } from './tally.ts';
import type { Timeline } from './timeline.ts';

interface Parts {
  readonly tally: Tally;
  readonly admission: Admission;
  readonly dispatcher: Dispatcher;
  readonly timeline: Timeline;
  readonly settler: { readonly latency: Histogram };
}

function byKey([one]: [string, number], [other]: [string, number]): number {
  return one < other ? -1 : 1;
}

/** What a pipeline has come to. `kind` is that of its latency, if it has any. */
export function summarize(
  { tally, admission, dispatcher, timeline, settler }: Parts,
  engine: string,
  kind: Latency['kind'] | undefined,
): Summary {
  const { recoveries, flowsReset } = dispatcher;
  timeline.close();
  const [p50, p75, p99] = [0.5, 0.75, 0.99].map((share) => settler.latency.quantile(share));
  const causes = Object.fromEntries(Object.entries(tally.packets.causes).sort(byKey));
  return {
    schema: 1,
    engine,
    packets: { ...tally.packets, causes },
    unsent: Object.fromEntries(Object.entries(tally.unsent).sort(byKey)),
    counters: tally.counters.toRecord(),
    ticks: { ...tally.ticks },
    bytes: { ...tally.bytes },
    bypassed: { ...tally.bypassed },
    flows: admission.flowsSeen,
    flowsReset,
    flowsEvicted: admission.flowsEvicted,
    flowlets: tally.flowlets,
    usage: tally.usage(),
    costs: kind === 'modelled' ? null : tally.costs(),
    units: timeline.summary(),
    state: { ...tally.state },
    latencyUs: kind === undefined ? null : { kind, p50, p75, p99 },
    recoveries,
    seconds: { total: 0, processing: 0 },
  };
}
