import type { Summary } from '@snf/core';
import { UsageError } from '@snf/host';
import { counted } from '@snf/report/format';
import { Recorder, type Recording } from '@snf/report/recorder';
import { formatCsv, formatRows, labelOf, rowOf } from '@snf/report/rows';
import { loadPlan } from '../config/load.ts';
import type { ConfigFlags, Plan } from '../config/plan.ts';
import { loadChain } from '../config/plugins/load-chain.ts';
import { describePace, openTraffic, type Traffic, type TrafficFlags } from '../run/compare/traffic.ts';
import { loadVariants, MAX_RUNS, type Variant } from '../run/compare/variants.ts';
import { type EngineName, runEngine } from '../run/engines/index.ts';
import { checkRunnable, failuresOf } from '../run/failures.ts';
import { watchInterrupts } from '../run/interrupt.ts';
import { claimStdout, commandLine, type OpenSink, openSink } from '../run/sink.ts';
import { ProgressBar } from '../run/terminal/progress-bar.ts';
import { print, printError, printWarning } from '../run/terminal/streams.ts';
import type { Job, Kill } from '../run/types.ts';

interface CompareFlags extends ConfigFlags, TrafficFlags {
  engine: EngineName;
  vary?: string[];
  seeds?: number;
  kill?: Kill[];
  json?: boolean;
  csv?: string;
  report?: string;
}

interface Trial {
  readonly variant: Variant;
  readonly plan: Plan;
}

interface Finished extends Trial {
  readonly summary: Summary;
  readonly recording: Recording | undefined;
  readonly failures: readonly string[];
}

function chainOf(plan: Plan): Promise<Job['chain']> {
  return loadChain(plan.nfs, { seed: plan.seed, maxStateBytes: plan.flows.maxStateBytes }, plan.places);
}

/** Every run, with all that can be checked ahead of it checked. */
async function planTrials(flags: CompareFlags): Promise<Trial[]> {
  const { seeds = 1 } = flags;
  if (seeds < 1) throw new UsageError('--seeds: it must be at least 1');
  const variants = await loadVariants(flags, flags.vary ?? []);
  if (variants.length * seeds > MAX_RUNS)
    throw new UsageError(`--seeds ${seeds}: that makes more than ${MAX_RUNS} runs`);
  const trials: Trial[] = [];
  const warnings = new Set<string>();
  for (const variant of variants) {
    const { config: configPath, nf, set = [] } = variant.flags;
    checkRunnable(flags.engine, variant.plan, flags.kill ?? []);
    for (const warning of (await chainOf(variant.plan)).warnings) warnings.add(warning);
    trials.push({ variant, plan: variant.plan });
    for (let step = 1; step < seeds; step++) {
      const sets = [...set, `seed=${(variant.plan.seed + step) % 2 ** 32}`];
      trials.push({ variant, plan: await loadPlan({ configPath, nf, sets }) });
    }
  }
  for (const warning of warnings) printWarning(warning);
  return trials;
}

/** A run that is interrupted saw less traffic than the others, so it is left out. */
async function runTrials(
  trials: readonly Trial[],
  traffic: Traffic,
  sink: OpenSink,
  flags: CompareFlags,
): Promise<Finished[]> {
  const interrupts = watchInterrupts();
  const bar = new ProgressBar();
  const finished: Finished[] = [];
  for (const { variant, plan } of trials) {
    const source = await traffic.open(plan.seed);
    const watcher = flags.report === undefined ? undefined : new Recorder();
    const detail = `run ${finished.length + 1} of ${trials.length}: ${labelOf(variant.vary)}`;
    // Engines leave their listeners on the signal that they get.
    const stop = new AbortController();
    const abort = (): void => stop.abort(interrupts.reason);
    interrupts.addEventListener('abort', abort);
    try {
      if (interrupts.aborted) break;
      const result = await runEngine(flags.engine, {
        plan,
        chain: await chainOf(plan),
        source,
        sink,
        watcher,
        speed: traffic.speed,
        kills: flags.kill ?? [],
        signal: stop.signal,
        onProgress: ({ packets }) => bar.update(finished.length / trials.length, packets, detail),
      });
      if (interrupts.aborted) break;
      if (result.inputError) throw new UsageError(result.inputError.message);
      const { summary } = result;
      const failures = failuresOf(result, stop.signal).map(
        (text) => `${labelOf(variant.vary)}, seed ${plan.seed}: ${text}`,
      );
      const recording = watcher?.finish(summary, plan.written);
      finished.push({ variant, plan, summary, failures, recording });
    } finally {
      interrupts.removeEventListener('abort', abort);
      source.close();
      bar.clear();
    }
  }
  return finished;
}

export async function compare(captures: readonly string[], flags: CompareFlags): Promise<number> {
  const stream = claimStdout(flags);
  const trials = await planTrials(flags);
  const traffic = await openTraffic(captures, flags);
  const inputs = new Set(trials.flatMap(({ plan }) => plan.inputFiles));
  const sink = await openSink(flags, [...captures, ...inputs]);
  const finished = await runTrials(trials, traffic, sink, flags);

  const failures = finished.flatMap((run) => run.failures);
  if (finished.length < trials.length)
    failures.push(`interrupted after ${finished.length} of ${counted(trials.length, 'run')}`);
  const entries = [...new Set(finished.map(({ variant }) => variant))].map((variant) => {
    const runs = finished.filter((run) => run.variant === variant);
    const summaries = runs.map(({ summary }) => summary);
    return { row: rowOf(variant.vary, summaries), recordings: runs.flatMap(({ recording }) => recording ?? []) };
  });
  const rows = entries.map(({ row }) => row);
  const pace = describePace(traffic);
  if (flags.json) {
    const runs = finished.map(({ variant, plan, summary }) => ({ vary: variant.vary, seed: plan.seed, summary }));
    await print(`${JSON.stringify({ schema: 1, speed: traffic.speed ?? null, copies: traffic.copies, runs, rows })}\n`);
  } else if (rows.length > 0) {
    await print(
      `${traffic.name}: ${counted(finished[0].summary.packets.in, 'packet')}${pace}\n\n${formatRows(rows)}`,
      stream,
    );
  }
  sink.csv?.write(Buffer.from(formatCsv(rows)));
  if (sink.report && rows.length > 0) {
    const { comparePage } = await import('@snf/report');
    sink.report.write(Buffer.from(comparePage(traffic.name, pace, entries, failures, commandLine())));
  }
  await sink.close();
  for (const failure of failures) printError(failure);
  return failures.length > 0 ? 1 : 0;
}
