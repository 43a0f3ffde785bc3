import { causeOf, RunError } from '@snf/host';

export type Stream = 'stdout' | 'stderr';

/** The real standard output, whatever `reserveStdout` has done. */
export const writeStdout: (data: Uint8Array | string, done: (error?: Error | null) => void) => boolean =
  process.stdout.write.bind(process.stdout);

// A failed write reports to its own callback; without a listener it would also crash the process.
process.stdout.on('error', () => {});
process.stderr.on('error', () => {});

/** Keeps standard output for data: what a plug-in prints there goes to standard error instead. */
export function reserveStdout(): void {
  process.stdout.write = process.stderr.write.bind(process.stderr);
}

/** Resolves once the text is written. A reader that has seen enough, such as `head`, is no failure. */
export function print(text: string, stream: Stream = 'stdout'): Promise<void> {
  return new Promise((resolve, reject) => {
    if (stream === 'stderr') {
      process.stderr.write(text, () => resolve());
      return;
    }
    writeStdout(text, (error) => {
      if (!error || (error as NodeJS.ErrnoException).code === 'EPIPE') resolve();
      else reject(new RunError(`cannot write to standard output: ${causeOf(error)}`));
    });
  });
}

/** Whether colour and progress may be shown there. */
export function takesEscapes(stream: Stream): boolean {
  return process[stream].isTTY === true && process.env.TERM !== 'dumb' && !process.env.NO_COLOR;
}

const STYLES = { bold: 1, red: 31, green: 32, yellow: 33, cyan: 36 } as const;

export function paint(style: keyof typeof STYLES, text: string, stream: Stream): string {
  return takesEscapes(stream) ? `\x1b[${STYLES[style]}m${text}\x1b[0m` : text;
}

/** Wipes a progress bar from the line that a message is about to take. */
export function clearLine(): string {
  return takesEscapes('stderr') ? '\r\x1b[K' : '';
}

export function printError(message: string): void {
  process.stderr.write(`${clearLine()}${paint('red', 'snf:', 'stderr')} ${message.trimEnd()}\n`);
}

export function printWarning(message: string): void {
  process.stderr.write(`${clearLine()}${paint('yellow', 'snf: warning:', 'stderr')} ${message.trimEnd()}\n`);
}
