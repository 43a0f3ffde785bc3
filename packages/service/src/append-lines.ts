import { type FileHandle, open } from 'node:fs/promises';

const NEWLINE: number = 0x0a;

export interface Appended {
  /** How many of the lines reached the destination whole. */
  readonly lines: number;
  readonly error?: unknown;
}

/** Takes whole lines, and never rejects. */
export type Appender = (text: string) => Promise<Appended>;

export function countLines(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  return count;
}

async function endsInTornLine(file: FileHandle, sizeBytes: number): Promise<boolean> {
  if (sizeBytes === 0) return false;
  const { buffer, bytesRead } = await file.read(Buffer.alloc(1), 0, 1, sizeBytes - 1);
  return bytesRead === 1 && buffer[0] !== NEWLINE;
}

/** The file is opened anew each time, so it can be rotated by renaming it. A torn last line is ended first. */
export function fileAppender(path: string, { sync }: { sync: boolean }): Appender {
  return async (text) => {
    const bytes = Buffer.from(text);
    let writtenBytes = 0;
    let file: FileHandle | undefined;
    try {
      file = await open(path, 'a+');
      const stats = await file.stat();
      if (await endsInTornLine(file, stats.size)) await file.write('\n');
      while (writtenBytes < bytes.length) writtenBytes += (await file.write(bytes, writtenBytes)).bytesWritten;
      if (sync && stats.isFile()) await file.datasync();
      return { lines: countLines(text) };
    } catch (error) {
      // A line that lacks only its newline is whole: the next append ends it.
      return { lines: countLines(bytes.toString('latin1', 0, writtenBytes + 1)), error };
    } finally {
      await file?.close().catch(() => {});
    }
  };
}

export function streamAppender(write: (text: string, done: (error?: Error | null) => void) => unknown): Appender {
  return (text) =>
    new Promise((resolve) =>
      write(text, (error) => resolve(error ? { lines: 0, error } : { lines: countLines(text) })),
    );
}
