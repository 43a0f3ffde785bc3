import type { CaptureBatch } from '@snf/capture';
import { UsageError } from '../errors.ts';
import { reserveStdout, type Stream } from '../terminal/streams.ts';
import { captureFraming, LINE_FRAMING } from './framing.ts';
import { isStdout, type OutputRequest, openOutputs } from './open-outputs.ts';
import type { Output } from './output.ts';
import type { Sink } from './types.ts';

export interface OutputFlags {
  output?: string;
  events?: string;
  json?: boolean;
}

export interface OpenSink extends Sink {
  /** Waits until all is written. Throws RunError. */
  close(): Promise<void>;
}

/** Gives standard output to the one flag that wants it, and returns the stream that is left for people to read. */
export function claimStdout({ output, events, json }: OutputFlags): Stream {
  const claims = [isStdout(output) && `-o ${output}`, isStdout(events) && `--events ${events}`, json && '--json'];
  const [first, second] = claims.filter(Boolean);
  if (second) throw new UsageError(`${first} and ${second} cannot both have standard output`);
  if (isStdout(output) && process.stdout.isTTY) {
    throw new UsageError(`-o ${output}: a capture is binary and standard output is a terminal; pipe or redirect it`);
  }
  if (!first) return 'stdout';
  reserveStdout();
  return 'stderr';
}

export async function openSink({ output, events }: OutputFlags, inputs: readonly string[]): Promise<OpenSink> {
  const requests: OutputRequest[] = [];
  if (output !== undefined) requests.push({ flag: '-o', path: output, framing: captureFraming() });
  if (events !== undefined) requests.push({ flag: '--events', path: events, framing: LINE_FRAMING });
  const outputs = await openOutputs(requests, inputs);
  const packetOutput: Output | undefined = output === undefined ? undefined : outputs[0];
  const eventOutput: Output | undefined = events === undefined ? undefined : outputs.at(-1);
  return {
    wantsEvents: eventOutput !== undefined,
    get blocked(): Promise<void> | undefined {
      return packetOutput?.blocked ?? eventOutput?.blocked;
    },
    write(batch: CaptureBatch): void {
      if (packetOutput) packetOutput.write(batch.output(), () => batch.recycle());
      else batch.recycle();
    },
    events(lines: string): void {
      if (lines !== '') eventOutput?.write(Buffer.from(lines));
    },
    async close(): Promise<void> {
      const results = await Promise.allSettled(outputs.map((each) => each.close()));
      for (const result of results) if (result.status === 'rejected') throw result.reason;
    },
  };
}
