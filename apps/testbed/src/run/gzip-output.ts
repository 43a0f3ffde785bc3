import { gzipSync } from 'node:zlib';
import type { OutputStream } from './output.ts';

const MEMBER_BYTES: number = 256 * 1024;

/** Writes a series of gzip members that each hold whole records, so that a file that is cut short still unpacks. */
export class GzipOutput implements OutputStream {
  private readonly inner: OutputStream;
  private pieces: Buffer[] = [];
  private heldBytes: number = 0;

  constructor(inner: OutputStream) {
    this.inner = inner;
  }

  get blocked(): Promise<void> | undefined {
    return this.inner.blocked;
  }

  write(bytes: Uint8Array, done?: () => void): void {
    this.pieces.push(Buffer.from(bytes));
    this.heldBytes += bytes.length;
    done?.();
    if (this.heldBytes >= MEMBER_BYTES) this.flush();
  }

  async close(): Promise<void> {
    try {
      this.flush();
    } finally {
      await this.inner.close();
    }
  }

  private flush(): void {
    const member = gzipSync(Buffer.concat(this.pieces), { level: 3 });
    this.pieces = [];
    this.heldBytes = 0;
    this.inner.write(member);
  }
}
