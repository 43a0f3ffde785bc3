import type { Readable } from 'node:stream';

const MAX_LINE_BYTES: number = 16_384;
const NEWLINE: number = 10;
const MAX_DEPTH: number = 64;
/** A writer that is faster than this is made to wait, so that reading it costs the platform little. */
const BYTES_PER_SECOND: number = 4_000_000;
const LINE_COST_BYTES: number = 100;

/** Calls `handle` with each line of an untrusted stream. One that is too long is cut, and the rest of it skipped. */
export function readLines(stream: Readable, handle: (line: string) => void): void {
  const line = Buffer.allocUnsafe(MAX_LINE_BYTES);
  let length = 0;
  let paidUntilMs = 0;
  function finish(): void {
    if (length > 0) handle(line.toString('utf8', 0, length));
    length = 0;
  }
  stream.on('end', finish).on('data', (chunk: Buffer) => {
    let cost = chunk.length + LINE_COST_BYTES;
    let start = 0;
    for (let end = chunk.indexOf(NEWLINE); end >= 0; end = chunk.indexOf(NEWLINE, start)) {
      length += chunk.copy(line, length, start, end);
      finish();
      start = end + 1;
      cost += LINE_COST_BYTES;
    }
    length += chunk.copy(line, length, start);
    const nowMs = performance.now();
    paidUntilMs = Math.max(paidUntilMs, nowMs - 250) + (cost / BYTES_PER_SECOND) * 1000;
    if (paidUntilMs <= nowMs) return;
    stream.pause();
    setTimeout(() => stream.resume(), paidUntilMs - nowMs).unref();
  });
}

/** Undefined for anything but a JSON object that can be written again. */
export function objectOf(line: string): Record<string, unknown> | undefined {
  try {
    const value: unknown = JSON.parse(line);
    const isObject = typeof value === 'object' && value !== null && !Array.isArray(value);
    return isObject && depthOf(value, MAX_DEPTH) < MAX_DEPTH ? (value as Record<string, unknown>) : undefined;
  } catch {
    return undefined;
  }
}

/** It looks no deeper than `limit`. */
function depthOf(value: unknown, limit: number): number {
  if (typeof value !== 'object' || value === null || limit === 0) return 0;
  return 1 + Object.values(value).reduce((most: number, each) => Math.max(most, depthOf(each, limit - 1)), 0);
}

/** Without the characters that a terminal acts on. */
export function plainText(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]|\p{Bidi_Control}/gu, '\ufffd');
}
