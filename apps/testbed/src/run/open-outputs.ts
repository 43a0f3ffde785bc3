import {
  type BigIntStats,
  closeSync,
  constants,
  fstatSync,
  ftruncateSync,
  openSync,
  realpathSync,
  rmSync,
  statSync,
} from 'node:fs';
import { Socket } from 'node:net';
import { causeOf, UsageError } from '@snf/host';
import { FileSender } from './file-sender.ts';
import { type Framing, WRITE_FRAMING } from './framing.ts';
import { type OutputStream, QueuedOutput } from './output.ts';
import { writeStdout } from './terminal/streams.ts';

export interface OutputRequest {
  readonly flag: string;
  /** `-` is standard output. */
  readonly path: string;
  readonly framing: Framing;
}

interface Opened extends OutputRequest {
  readonly descriptor: number;
  readonly isNew: boolean;
}

const STDIN: number = 0;
const STDOUT: number = 1;
const COMPRESSORS: Readonly<Record<string, string>> = { zst: 'zstd', bz2: 'bzip2' };

function statOf(file: string | number): BigIntStats | undefined {
  try {
    return typeof file === 'number' ? fstatSync(file, { bigint: true }) : statSync(file, { bigint: true });
  } catch {
    return undefined;
  }
}

/** Whether writing to one spoils the other. Devices such as /dev/null can be shared. */
function isSameFile(one: string | number, other: string | number): boolean {
  const [a, b] = [statOf(one), statOf(other)];
  return a !== undefined && b !== undefined && a.dev === b.dev && a.ino === b.ino && !a.isCharacterDevice();
}

/** Whether `path` is standard output, under any name. */
export function isStdout(path: string | undefined): boolean {
  return path !== undefined && (path === '-' || path === '/dev/stdout' || isSameFile(path, STDOUT));
}

function refuseInputs({ flag, path }: OutputRequest, inputs: readonly string[]): void {
  const target = isStdout(path) ? STDOUT : path;
  // One socket may well be both standard input and standard output.
  if (statOf(target)?.isSocket()) return;
  const input = inputs.find((other) => isSameFile(target, other === '-' ? STDIN : other));
  if (input === undefined) return;
  const name = input === '-' ? 'the file on standard input' : input;
  throw new UsageError(`${flag} ${path}: the output would overwrite an input of this run, ${name}`);
}

function refuseCompression({ flag, path }: OutputRequest): void {
  const extension = /\.(zstd?|xz|bz2|lz4)$/i.exec(path)?.[1].toLowerCase();
  if (extension === undefined) return;
  const program = COMPRESSORS[extension] ?? extension;
  throw new UsageError(`${flag} ${path}: only gzip is written; end the name in .gz, or pipe ${flag} - into ${program}`);
}

function open(request: OutputRequest): Opened {
  const { flag, path } = request;
  if (isStdout(path)) return { ...request, descriptor: STDOUT, isNew: false };
  const isNew = statOf(path) === undefined;
  try {
    return { ...request, descriptor: openSync(path, constants.O_WRONLY | constants.O_CREAT), isNew };
  } catch (error) {
    throw new UsageError(`${flag} ${path}: cannot write there: ${causeOf(error)}`);
  }
}

/** Opens all or none, and truncates nothing: only open files show for sure whether two names are one file. */
function openDistinct(requests: readonly OutputRequest[]): Opened[] {
  const opened: Opened[] = [];
  try {
    for (const request of requests) {
      const file = open(request);
      const twin = opened.find(
        ({ descriptor }) => descriptor === file.descriptor || isSameFile(descriptor, file.descriptor),
      );
      opened.push(file);
      if (twin) throw new UsageError(`${twin.flag} ${twin.path} and ${file.flag} ${file.path} are the same file`);
    }
    return opened;
  } catch (error) {
    for (const { descriptor, isNew, path } of opened) {
      if (descriptor !== STDOUT) closeSync(descriptor);
      if (isNew) rmSync(realpathSync(path));
    }
    throw error;
  }
}

function outputFor({ path, descriptor }: Opened, framing: Framing): OutputStream {
  const stats = fstatSync(descriptor);
  if (descriptor === STDOUT) {
    const send = stats.isFile() ? new FileSender(STDOUT, framing, stats.size).send : writeStdout;
    return new QueuedOutput('standard output', send);
  }
  if (stats.isFIFO()) {
    const pipe = new Socket({ fd: descriptor, readable: false }).on('error', () => {});
    return new QueuedOutput(
      path,
      (bytes, done) => pipe.write(bytes, done),
      () => pipe.destroy(),
    );
  }
  if (stats.isFile() && stats.size > 0) ftruncateSync(descriptor);
  const { send } = new FileSender(descriptor, framing, stats.isFile() ? 0 : undefined);
  return new QueuedOutput(path, send, () => closeSync(descriptor));
}

/** Opens outputs that are neither among `inputs` (where `-` is standard input) nor each other. */
export async function openOutputs(
  requests: readonly OutputRequest[],
  inputs: readonly string[],
): Promise<OutputStream[]> {
  for (const request of requests) {
    refuseInputs(request, inputs);
    refuseCompression(request);
  }
  return Promise.all(
    openDistinct(requests).map(async (file) => {
      if (!/\.gz$/i.test(file.path)) return outputFor(file, file.framing);
      const { GzipOutput } = await import('./gzip-output.ts');
      return new GzipOutput(outputFor(file, WRITE_FRAMING));
    }),
  );
}
