import { Buffer } from 'node:buffer';
import type { Cursor } from '../cursor.ts';

/** Four times what the protocol allows, since overlong names are what some rules look for. */
const MAX_NAME_LENGTH = 1025;
/** Compression lets a message of 64 KiB spell out megabytes. */
const MAX_STEPS_PER_MESSAGE = 262_144;
const MAX_POINTERS = 255;
const MAX_LABEL_LENGTH = 63;
const POINTER = 0xc0;
const DOT = 0x2e;

const spelled: Buffer = Buffer.alloc(MAX_NAME_LENGTH);

/** Decompresses the names of one message. */
export class NameReader {
  /** Why a name could not be read. */
  failure: string | undefined;
  private steps: number = 0;

  /** `cursor` is over the message from its first byte, from which pointers count. */
  read(cursor: Cursor): string {
    const { bytes } = cursor;
    let at = cursor.at;
    let length = 0;
    let pointers = 0;
    for (;;) {
      if (at >= bytes.length) return this.fail('dnsTruncated');
      const size = bytes[at++];
      if (size === 0) break;
      if (size >= POINTER) {
        if (at >= bytes.length) return this.fail('dnsTruncated');
        if (pointers === 0) cursor.at = at + 1;
        if (++pointers > MAX_POINTERS) return this.fail('dnsPointerLoop');
        at = (size - POINTER) * 256 + bytes[at];
        continue;
      }
      if (size > MAX_LABEL_LENGTH) return this.fail('dnsBadLabel');
      if (length + Math.sign(length) + size > MAX_NAME_LENGTH) return this.fail('dnsNameTooLong');
      if (length > 0) spelled[length++] = DOT;
      for (const end = Math.min(at + size, bytes.length); at < end; ) spelled[length++] = bytes[at++];
    }
    if (pointers === 0) cursor.at = at;
    this.steps += length + pointers;
    return this.steps > MAX_STEPS_PER_MESSAGE ? this.fail('dnsTooManyNames') : spelled.toString('latin1', 0, length);
  }

  private fail(cause: string): string {
    this.failure ??= cause;
    return '';
  }
}
