import type { CaptureBatch } from '../frames.ts';
import type { CaptureSource } from '../source.ts';
import { CaptureClock } from './capture-clock.ts';

/** A source's batches, each once its `timesUs` are those that a run would use. */
export async function* timedBatches(source: CaptureSource): AsyncGenerator<CaptureBatch> {
  const clock = new CaptureClock();
  const waiting: CaptureBatch[] = [];
  let given = 0;
  for (let batch = await source.read(); batch !== undefined; batch = await source.read()) {
    clock.push(batch);
    waiting.push(batch);
    while (waiting.length > 0 && given + waiting[0].count <= clock.timed) {
      given += waiting[0].count;
      yield* waiting.splice(0, 1);
    }
  }
  clock.end();
  yield* waiting;
}
