import { type CaptureBatch, parseCapture } from '@snf/capture';
import { CaptureOutlet } from '@snf/capture/internal';
import { type Destination, Pipeline, type Settings, type Summary } from '@snf/core';
import type { Chain } from '@snf/runtime/internal';

/** All that a run gave. */
export interface Transcript {
  readonly output: Uint8Array[];
  events: string;
}

export function recorder(): Transcript & { destination: Destination<CaptureBatch> } {
  const outlet = new CaptureOutlet(write);
  function write(batch: CaptureBatch): void {
    outlet.follow(batch);
    transcript.output.push(batch.output());
  }
  const transcript = {
    output: [] as Uint8Array[],
    events: '',
    destination: {
      write,
      outlet,
      events: (lines: string): void => {
        transcript.events += lines;
      },
    },
  };
  return transcript;
}

/** What one process makes of a capture. */
export function runInline(capture: Uint8Array, chain: Chain, settings: Settings): Transcript & { summary: Summary } {
  const transcript = recorder();
  const pipeline = new Pipeline({ chain, settings, destination: transcript.destination, window: 1024 });
  for (const batch of parseCapture(capture)) pipeline.input.push(batch);
  pipeline.input.end();
  pipeline.admit(0);
  return { output: transcript.output, events: transcript.events, summary: pipeline.summary('inline') };
}
