import { type CaptureBatch, CaptureError } from '@snf/capture';
import { RunError } from '@snf/host';
import { type Pause, Simulation } from '@snf/sim';
import type { Job, Result } from '../types.ts';
import { resultOf, showProgress } from './feed.ts';
import { Guard } from './guard.ts';

/** Room for the queues of a strategy that overloads a unit for half a second. */
const WINDOW_PACKETS: number = 2 ** 18;
const PROGRESS_MS: number = 100;

export async function runSim(job: Job): Promise<Result> {
  const { plan, chain, sink, source, signal, speed, kills } = job;
  const simulation = new Simulation<CaptureBatch>({
    settings: plan,
    chain,
    destination: sink,
    sendsEvents: sink.wantsEvents,
    ...plan.sim,
    window: WINDOW_PACKETS,
    speed,
    kills,
  });
  const { intake, pipeline } = simulation;
  job.watcher?.watch(pipeline);
  const aborted = new Promise<undefined>((resolve) => signal.addEventListener('abort', () => resolve(undefined)));
  const startMs = performance.now();
  let progressMs = startMs;
  let inputError: Error | undefined;
  const read = (): Promise<CaptureBatch | undefined> =>
    source.read().catch((error: unknown) => {
      if (!(error instanceof CaptureError)) throw error;
      inputError = error;
      return undefined;
    });

  const guard = new Guard(plan, true, (cause) => simulation.giveUpCall(cause));
  const run = (): Promise<Pause> => guard.run(() => simulation.run());
  try {
    for (let pause = await run(); pause !== 'done'; pause = await run()) {
      if (pause === 'stuck') throw new RunError(`the simulation is stuck after ${pipeline.tally.packets.in} packets`);
      await sink.blocked;
      // A file never yields by itself, and Ctrl-C needs a turn of the event loop.
      await new Promise(setImmediate);
      const batch = signal.aborted
        ? undefined
        : await (source.sizeBytes === undefined ? Promise.race([read(), aborted]) : read());
      if (batch === undefined) intake.end();
      else intake.push(batch);
      if (performance.now() < progressMs) continue;
      progressMs = performance.now() + PROGRESS_MS;
      showProgress(job, pipeline);
    }
  } finally {
    guard.close();
  }
  return resultOf(pipeline, 'sim', (performance.now() - startMs) * 1000, inputError);
}
