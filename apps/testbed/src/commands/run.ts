import { runEngine } from '../engines/index.ts';
import { UsageError } from '../errors.ts';
import { captureWorkload } from '../run/capture-workload.ts';
import { watchInterrupts } from '../run/interrupt.ts';
import { claimStdout, type OutputFlags, openSink } from '../run/sink.ts';
import type { Job, Kill, Result } from '../run/types.ts';
import { counted } from '../terminal/format.ts';
import { print, printError } from '../terminal/streams.ts';
import { formatSummary } from '../terminal/summary.ts';
import type { ConfigFlags } from './flags.ts';
import { prepare } from './prepare.ts';

interface RunFlags extends ConfigFlags, OutputFlags {
  engine: Parameters<typeof runEngine>[0];
  speed?: number;
  kill?: Kill[];
}

/** Everything that makes a finished run a failure. */
function failuresOf({ summary, firstNfError }: Result, signal: AbortSignal): string[] {
  const { packets, flowsReset } = summary;
  return [
    firstNfError ?? '',
    packets.nfErrors > (firstNfError ? 1 : 0) ? `${counted(packets.nfErrors, 'packet')} failed in an NF` : '',
    packets.lost > 0 ? `lost ${counted(packets.lost, 'packet')}` : '',
    flowsReset > 0 ? `the state of ${counted(flowsReset, 'flow')} was lost, and started afresh` : '',
    signal.aborted ? `interrupted by ${signal.reason} after ${counted(packets.in, 'packet')}` : '',
  ].filter((failure) => failure !== '');
}

export async function run(capture: string | undefined, flags: RunFlags): Promise<number> {
  const { engine, kill: kills = [] } = flags;
  if (engine === 'inline' && kills.length > 0) throw new UsageError('--kill: the inline engine has nothing to kill');
  const stream = claimStdout(flags);
  const workload =
    capture === undefined ? (await import('../run/demo.ts')).demoWorkload(stream) : captureWorkload(capture);
  const { plan, chain } = await prepare(flags, workload.base);
  if (plan.clock === 'none' && engine !== 'sim') {
    throw new UsageError('clock: "none" corrupts state, so only --engine sim takes it');
  }
  if (plan.recovery === 'none' && kills.some(({ role }) => role === 'logger')) {
    throw new UsageError('--kill: with recovery: none there is no logger to kill');
  }

  const source = await workload.open(plan);
  const sink = await openSink(flags, capture === undefined ? plan.inputFiles : [capture, ...plan.inputFiles]);
  const signal = watchInterrupts();
  const speed = flags.speed ?? workload.speed;
  const job: Job = { plan, chain, source, sink, speed, kills, signal, onProgress: workload.show };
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
  await sink.close();

  if (flags.json) await print(`${JSON.stringify(result.summary)}\n`);
  else await print(formatSummary(result.summary), stream);
  const failures = failuresOf(result, signal);
  for (const failure of failures) printError(failure);
  await workload.conclude?.();
  if (result.inputError) throw new UsageError(result.inputError.message);
  return failures.length > 0 ? 1 : 0;
}
