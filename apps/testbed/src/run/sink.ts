import type { CaptureBatch } from '@snf/capture';
import { CaptureOutlet, type FileFormat } from '@snf/capture/internal';
import { UsageError, withoutCredentials } from '@snf/host';
import { CaptureOutput } from './capture-output.ts';
import type { EveLines } from './eve-lines.ts';
import { captureFraming, LINE_FRAMING, WRITE_FRAMING } from './framing.ts';
import { isStdout, type OutputRequest, openOutputs } from './open-outputs.ts';
import type { OutputStream } from './output.ts';
import { reserveStdout, type Stream } from './terminal/streams.ts';
import type { Sink } from './types.ts';

export interface OutputFlags {
  output?: string;
  events?: string;
  eve?: string;
  report?: string;
  csv?: string;
  json?: boolean;
}

export interface OpenSink extends Sink {
  readonly report: OutputStream | undefined;
  readonly csv: OutputStream | undefined;
  /** Waits until all is written. Throws RunError. */
  close(): Promise<void>;
}

/** Gives standard output to the one flag that wants it, and returns the stream that is left for people to read. */
export function claimStdout({ output, events, eve, report, csv, json }: OutputFlags): Stream {
  const claims = [
    isStdout(output) && `-o ${output}`,
    isStdout(events) && `--events ${events}`,
    isStdout(eve) && `--eve ${eve}`,
    isStdout(report) && `--report ${report}`,
    isStdout(csv) && `--csv ${csv}`,
    json && '--json',
  ];
  const [first, second] = claims.filter(Boolean);
  if (second) throw new UsageError(`${first} and ${second} cannot both have standard output`);
  if (isStdout(output) && process.stdout.isTTY) {
    throw new UsageError(`-o ${output}: a capture is binary and standard output is a terminal; pipe or redirect it`);
  }
  if (!first) return 'stdout';
  reserveStdout();
  return 'stderr';
}

export async function openSink(
  { output, events, eve, report, csv }: OutputFlags,
  inputs: readonly string[],
  formats: readonly (FileFormat | undefined)[] = [],
  eveLines?: EveLines,
): Promise<OpenSink> {
  const requests: OutputRequest[] = [];
  if (output !== undefined) requests.push({ flag: '-o', path: output, framing: captureFraming() });
  if (events !== undefined) requests.push({ flag: '--events', path: events, framing: LINE_FRAMING });
  if (eve !== undefined) requests.push({ flag: '--eve', path: eve, framing: LINE_FRAMING });
  if (report !== undefined) requests.push({ flag: '--report', path: report, framing: WRITE_FRAMING });
  if (csv !== undefined) requests.push({ flag: '--csv', path: csv, framing: WRITE_FRAMING });
  const outputs = await openOutputs(requests, inputs);
  const outputOf = (flag: string): OutputStream | undefined =>
    outputs[requests.findIndex((each) => each.flag === flag)];
  const packetOutput = output === undefined ? undefined : new CaptureOutput(output, outputs[0], formats);
  const eventOutput = outputOf('--events');
  const eveOutput = outputOf('--eve');
  const outlet = new CaptureOutlet(write);
  function write(batch: CaptureBatch): void {
    outlet.follow(batch);
    if (packetOutput) packetOutput.write(batch);
    else batch.recycle();
  }
  return {
    report: outputOf('--report'),
    csv: outputOf('--csv'),
    wantsEvents: eventOutput !== undefined || eveOutput !== undefined,
    get blocked(): Promise<void> | undefined {
      return packetOutput?.blocked ?? eventOutput?.blocked ?? eveOutput?.blocked;
    },
    outlet,
    write,
    events(lines: string): void {
      if (lines !== '') eventOutput?.write(Buffer.from(lines));
      const records = eveLines?.of(lines);
      if (records) eveOutput?.write(Buffer.from(records));
    },
    async close(): Promise<void> {
      const all = packetOutput ? [packetOutput, ...outputs.slice(1)] : outputs;
      const results = await Promise.allSettled(all.map((each) => each.close()));
      for (const result of results) if (result.status === 'rejected') throw result.reason;
    },
  };
}

/** This process's command, as a POSIX shell takes it, for a report to show. */
export function commandLine(): string {
  const quoted = (word: string): string =>
    /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
  return ['snf', ...process.argv.slice(2).map(withoutCredentials).map(quoted)].join(' ');
}
