import { copyBytes } from '@snf/packet/internal';

enum Size {
  firstBytes = 1024,
  /** After the last byte, so that a whole word can be written there. */
  slackBytes = 4,
}

/** Above this, a native copy pays for its call. */
const MAX_LOOPED_CHARS: number = 96;
const WIDE: RegExp = /[\u0100-\uffff]/;

/** A flow's values would pass `maxStateBytes`. */
export class StateTooLargeError extends Error {}

/** A growing buffer that refuses to pass its limit before it takes the memory. */
export class StateWriter {
  bytes: Uint8Array = new Uint8Array(Size.firstBytes);
  view: DataView = new DataView(this.bytes.buffer);
  length: number = 0;
  limit: number = 0;
  private capacity: number = Size.firstBytes - Size.slackBytes;

  /** Makes room, and returns where it starts. `bytes` and `view` may be new afterwards. */
  reserve(sizeBytes: number): number {
    const at = this.length;
    const end = at + sizeBytes;
    if (end > this.limit) throw new StateTooLargeError('the state of this flow is too large');
    if (end > this.capacity) this.grow(end);
    this.length = end;
    return at;
  }

  byte(value: number): void {
    const at = this.reserve(1);
    this.bytes[at] = value;
  }

  copy(from: DataView, fromAt: number, length: number): void {
    if (length === 0) return;
    const at = this.reserve(length);
    copyBytes(from, fromAt, this.view, at, length);
  }

  /** Seven bits a byte, lowest first. */
  count(value: number): void {
    let rest = value;
    for (; rest > 0x7f; rest >>>= 7) this.byte(rest | 0x80);
    this.byte(rest);
  }

  /** A count of 2 × length + wide, then Latin-1 or, when wide, UTF-16: unlike UTF-8 it keeps lone surrogates. */
  text(value: string): void {
    if (value.length > MAX_LOOPED_CHARS) {
      this.longText(value);
      return;
    }
    const start = this.length;
    this.count(value.length * 2);
    const at = this.reserve(value.length);
    const bytes = this.bytes;
    let allBits = 0;
    for (let i = 0; i < value.length; i++) {
      const code = value.charCodeAt(i);
      allBits |= code;
      bytes[at + i] = code;
    }
    if (allBits <= 0xff) return;
    bytes[start] |= 1;
    this.reserve(value.length);
    for (let i = 0; i < value.length; i++) this.view.setUint16(at + 2 * i, value.charCodeAt(i), true);
  }

  private longText(value: string): void {
    const wide = Number(WIDE.test(value));
    this.count(value.length * 2 + wide);
    const at = this.reserve(value.length << wide);
    Buffer.from(this.bytes.buffer, at, value.length << wide).write(value, wide ? 'utf16le' : 'latin1');
  }

  private grow(neededBytes: number): void {
    this.capacity = Math.max(neededBytes, Math.min(2 * this.bytes.length, this.limit));
    const bytes = new Uint8Array(this.capacity + Size.slackBytes);
    bytes.set(this.bytes.subarray(0, this.length));
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer);
  }
}
