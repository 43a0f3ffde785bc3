import { chmodSync, mkdtempSync, realpathSync, renameSync, rmSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { CaptureBatch } from '@snf/capture';
import { commonFormat, type FileFormat, Joiner, PCAPNG } from '@snf/capture/internal';
import { openCapture } from '@snf/capture/node';
import { causeOf, RunError } from '@snf/host';
import { captureFraming } from './framing.ts';
import { isStdout, openOutputs } from './open-outputs.ts';
import type { OutputStream } from './output.ts';

/**
 * Writes batches as one capture. A header that turns up in the middle of the input may need more than the format that
 * was begun. A second capture is then appended, and the file is written again as one when it is closed.
 */
export class CaptureOutput {
  private readonly path: string;
  private readonly output: OutputStream;
  private readonly canRewrite: boolean;
  private joiner: Joiner;
  private wasWidened: boolean = false;

  /** `formats` are those of the input's files, as far as they are known. */
  constructor(path: string, output: OutputStream, formats: readonly (FileFormat | undefined)[]) {
    this.path = path;
    this.output = output;
    this.canRewrite = !isStdout(path) && statSync(path).isFile();
    const expected = formats.flatMap((format) => format ?? (this.canRewrite ? [] : PCAPNG));
    this.joiner = new Joiner(expected.length > 0 ? expected.reduce(commonFormat) : undefined);
  }

  get blocked(): Promise<void> | undefined {
    return this.output.blocked;
  }

  /** Recycles the batch once it is written. Throws RunError. */
  write(batch: CaptureBatch): void {
    let pieces = this.joiner.join(batch);
    // A file is widened at the header, so that it does not depend on where batches end. A pipe goes on while it can.
    if (pieces === undefined || (this.canRewrite && !this.joiner.isFormatEnough)) pieces = this.widenFor(batch);
    this.output.write(pieces.length === 1 ? pieces[0] : Buffer.concat(pieces), () => batch.recycle());
  }

  async close(): Promise<void> {
    await this.output.close();
    if (!this.wasWidened) return;
    try {
      await rewrite(this.path, this.joiner.format);
    } catch (error) {
      throw new RunError(`cannot make one capture of the several in ${this.path}: ${causeOf(error)}`);
    }
  }

  private widenFor(batch: CaptureBatch): Uint8Array[] {
    if (!this.canRewrite) {
      throw new RunError(
        `-o ${this.path}: the input goes on with packets that the pcap header already sent cannot describe; ` +
          'write to a file, or name the captures one by one',
      );
    }
    this.joiner = this.joiner.widened();
    this.wasWidened = true;
    return this.joiner.join(batch) as Uint8Array[];
  }
}

/** The file is replaced only by a whole copy. */
async function rewrite(path: string, format: FileFormat | undefined): Promise<void> {
  const target = realpathSync(path);
  const folder = mkdtempSync(join(dirname(target), '.snf-'));
  try {
    const copyPath = join(folder, basename(path));
    const [output] = await openOutputs([{ flag: '-o', path: copyPath, framing: captureFraming() }], []);
    const copy = new CaptureOutput(copyPath, output, format ? [format] : []);
    const source = await openCapture(target);
    try {
      for (let batch = await source.read(); batch !== undefined; batch = await source.read()) {
        copy.write(batch);
        await copy.blocked;
      }
    } finally {
      source.close();
      await output.close();
    }
    chmodSync(copyPath, statSync(target).mode);
    renameSync(copyPath, target);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
