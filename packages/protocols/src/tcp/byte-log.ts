import type { StateContext } from '@snf/runtime';

const PAGE_BYTES: number = 4096;

/** Bytes in a flow's state, in pages with a key each, so that a packet decodes only those that it touches. */
export class ByteLog {
  private readonly ctx: StateContext;
  private readonly key: string;

  constructor(ctx: StateContext, key: string) {
    this.ctx = ctx;
    this.key = key;
  }

  write(at: number, bytes: Uint8Array): void {
    for (let done = 0; done < bytes.length; ) {
      const offset = (at + done) % PAGE_BYTES;
      const part = bytes.subarray(done, done + PAGE_BYTES - offset);
      const key = this.keyAt(at + done);
      const page = this.ctx.get(key) as Uint8Array | undefined;
      if (page !== undefined && offset + part.length <= page.length) page.set(part, offset);
      else {
        const grown = new Uint8Array(at < PAGE_BYTES ? Math.min(PAGE_BYTES, 2 * offset + part.length) : PAGE_BYTES);
        if (page !== undefined) grown.set(page);
        grown.set(part, offset);
        this.ctx.put(key, grown);
      }
      done += part.length;
    }
  }

  /** Fills `into` with the bytes from `at` on. */
  read(at: number, into: Uint8Array): void {
    for (let done = 0; done < into.length; ) {
      const offset = (at + done) % PAGE_BYTES;
      const part = (this.ctx.get(this.keyAt(at + done)) as Uint8Array).subarray(offset, offset + into.length - done);
      into.set(part, done);
      done += part.length;
    }
  }

  erase(sizeBytes: number): void {
    for (let at = 0; at < sizeBytes; at += PAGE_BYTES) this.ctx.delete(this.keyAt(at));
  }

  private keyAt(at: number): string {
    return `${this.key}.${Math.floor(at / PAGE_BYTES)}`;
  }
}
