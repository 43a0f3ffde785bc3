import { closeSync, constants, openSync, type Stats, statSync } from 'node:fs';
import { Socket } from 'node:net';
import { causeOf, UsageError } from '@snf/host';
import type { Log } from '@snf/service';
import { type Appender, EventLog, fileAppender, type Records, streamAppender, UsageRecord } from '@snf/service/records';
import { isStdout } from '../run/open-outputs.ts';
import { writeStdout } from '../run/terminal/streams.ts';

export interface RecordFlags {
  events?: string;
  eve?: string;
  usage?: string;
}

function statOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

function openOrRefuse(flag: string, path: string, mode: string | number): number {
  try {
    return openSync(path, mode);
  } catch (error) {
    throw new UsageError(`${flag} ${path}: cannot write there: ${causeOf(error)}`);
  }
}

function refuseTwin(flag: string, path: string, others: readonly string[]): void {
  const own = statOf(path);
  const twin = others.find((other) => {
    const stats = statOf(other);
    return (stats?.isFile() || stats?.isFIFO()) && stats.dev === own?.dev && stats.ino === own.ino;
  });
  if (twin !== undefined) throw new UsageError(`${flag} ${path}: this service already uses that file, as ${twin}`);
}

/** Makes sure, before any traffic, that the file can be written and is none of `others`. */
function claimFile(flag: string, path: string, others: readonly string[]): void {
  refuseTwin(flag, path, others);
  closeSync(openOrRefuse(flag, path, 'a+'));
}

function eventAppender(flag: string, path: string, others: readonly string[]): Appender {
  if (isStdout(path)) return streamAppender(writeStdout);
  if (statOf(path)?.isFIFO()) {
    refuseTwin(flag, path, others);
    // Opened for reading too, a named pipe does not wait for its reader, and outlasts it.
    const fd = openOrRefuse(flag, path, constants.O_RDWR | constants.O_NONBLOCK);
    const pipe = new Socket({ fd, readable: false }).on('error', () => {});
    return streamAppender((text, done) => pipe.write(text, done));
  }
  claimFile(flag, path, others);
  return fileAppender(path, { sync: false });
}

function usageAppender(path: string, others: readonly string[]): Appender {
  if (isStdout(path) || statOf(path)?.isFIFO()) {
    throw new UsageError(`--usage ${path}: the usage record needs a file of its own, not a pipe or standard output`);
  }
  claimFile('--usage', path, others);
  return fileAppender(path, { sync: true });
}

export function openRecords({ events, eve, usage }: RecordFlags, inputs: readonly string[], log: Log): Records {
  const taken = [...inputs];
  const eventLog = (flag: string, path: string | undefined): EventLog | undefined => {
    if (path === undefined) return undefined;
    const append = eventAppender(flag, path, taken);
    taken.push(path);
    return new EventLog(append, log);
  };
  return {
    events: eventLog('--events', events),
    eve: eventLog('--eve', eve),
    usage: usage === undefined ? undefined : new UsageRecord(usageAppender(usage, taken), log),
  };
}
