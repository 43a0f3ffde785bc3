import { UsageError } from '@snf/host';
import type { ConfigFlags } from '../config/plan.ts';
import { captureWorkload } from '../run/capture-workload.ts';
import { runEngine } from '../run/engines/index.ts';
import { EveLines } from '../run/eve-lines.ts';
import { checkRunnable, failuresOf } from '../run/failures.ts';
import { watchInterrupts } from '../run/interrupt.ts';
import { claimStdout, commandLine, type OutputFlags, openSink } from '../run/sink.ts';
import { print, printError, printWarning } from '../run/terminal/streams.ts';
import { formatSummary } from '../run/terminal/summary.ts';
import type { Job, Kill, Result } from '../run/types.ts';
import { prepare } from './prepare.ts';

interface RunFlags extends ConfigFlags, OutputFlags {
  engine: Parameters<typeof runEngine>[0];
  speed?: number;
  kill?: Kill[];
}

export async function run(captures: readonly string[], flags: RunFlags): Promise<number> {
  const { engine, kill: kills = [] } = flags;
  const stream = claimStdout(flags);
  const workload =
    captures.length === 0 ? (await import('../run/demo.ts')).demoWorkload(stream) : captureWorkload(captures);
  const { plan, chain } = await prepare(flags, workload.base);
  checkRunnable(engine, plan, kills);
  const eveLines = flags.eve === undefined ? undefined : new EveLines().follow(plan);

  const source = await workload.open(plan);
  const sink = await openSink(flags, [...captures, ...plan.inputFiles], source.formats, eveLines);
  const signal = watchInterrupts();
  const speed = flags.speed ?? workload.speed;
  const watcher = sink.report && new (await import('@snf/report/recorder')).Recorder();
  const job: Job = { plan, chain, source, sink, speed, kills, signal, watcher, onProgress: workload.show };
  let result: Result;
  try {
    result = await (workload.run?.(job, engine, (each) => runEngine(engine, each)) ?? runEngine(engine, job));
  } catch (error) {
    // What was released is still worth having, but this error is the one to tell.
    await sink.close().catch(() => {});
    throw error;
  } finally {
    workload.end();
    source.close();
  }
  const failures = failuresOf(result, signal);
  if (watcher) {
    const { runPage } = await import('@snf/report');
    const warnings = result.inputError ? [...failures, result.inputError.message] : failures;
    const name = captures.length === 0 ? 'The demo' : source.name;
    const recording = watcher.finish(result.summary, plan.written);
    sink.report?.write(Buffer.from(runPage(name, recording, warnings, commandLine())));
  }
  await sink.close();

  if (flags.json) await print(`${JSON.stringify(result.summary)}\n`);
  else await print(formatSummary(result.summary), stream);
  if (result.timeWarning) printWarning(result.timeWarning);
  for (const failure of failures) printError(failure);
  await workload.conclude?.();
  if (result.inputError) throw new UsageError(result.inputError.message);
  return failures.length > 0 ? 1 : 0;
}
