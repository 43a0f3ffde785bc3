import { copyBytes } from '@snf/packet/internal';

/** Short bytes pass through here, since the engine copies a whole array far faster than a loop fills one. */
const MAX_SHORT_BYTES: number = 64;
const shortBytes: DataView = new DataView(new ArrayBuffer(MAX_SHORT_BYTES));
const shortViews: readonly Uint8Array[] = Array.from(
  { length: MAX_SHORT_BYTES + 1 },
  (_, length) => new Uint8Array(shortBytes.buffer, 0, length),
);

const MAX_CACHED_TEXT: number = 32;
/** Short texts recur in every packet, and finding one is far faster than making it. */
const recentTexts: string[] = new Array<string>(1024).fill('');

/** Reads what a `StateWriter` wrote. */
export class StateReader {
  view: DataView = new DataView(new ArrayBuffer(0));
  at: number = 0;

  count(): number {
    let byte = this.view.getUint8(this.at++);
    let value = byte & 0x7f;
    for (let shift = 7; byte > 0x7f; shift += 7) {
      byte = this.view.getUint8(this.at++);
      value |= (byte & 0x7f) << shift;
    }
    return value;
  }

  text(): string {
    const header = this.count();
    const length = header >> 1;
    const wide = header & 1;
    const { view, at } = this;
    this.at = at + (length << wide);
    if (wide || length > MAX_CACHED_TEXT) return buildText(view, at, length, wide);
    let hash = length;
    for (let i = 0; i < length; i++) hash = (hash * 31 + view.getUint8(at + i)) & 1023;
    const recent = recentTexts[hash];
    if (recent.length === length && isLatin1Text(view, at, recent)) return recent;
    recentTexts[hash] = buildText(view, at, length, 0);
    return recentTexts[hash];
  }

  /** A copy of the next counted bytes. */
  bytes(): Uint8Array {
    const length = this.count();
    const { view, at } = this;
    this.at = at + length;
    if (length > MAX_SHORT_BYTES) return new Uint8Array(view.buffer, view.byteOffset + at, length).slice();
    copyBytes(view, at, shortBytes, 0, length);
    return new Uint8Array(shortViews[length]);
  }

  /** Copies as many of the next counted bytes as fit, and returns their count. `intoView` covers `into`. */
  bytesInto(into: Uint8Array, intoView: DataView | undefined): number {
    const count = this.count();
    const { view, at } = this;
    const length = Math.min(count, into.length);
    this.at = at + count;
    if (intoView !== undefined) {
      copyBytes(view, at, intoView, 0, length);
      return count;
    }
    if (length > MAX_SHORT_BYTES) {
      into.set(new Uint8Array(view.buffer, view.byteOffset + at, length));
      return count;
    }
    let i = 0;
    for (; i + 4 <= length; i += 4) {
      const word = view.getInt32(at + i, true);
      into[i] = word;
      into[i + 1] = word >> 8;
      into[i + 2] = word >> 16;
      into[i + 3] = word >> 24;
    }
    for (; i < length; i++) into[i] = view.getUint8(at + i);
    return count;
  }
}

function isLatin1Text(view: DataView, at: number, text: string): boolean {
  for (let i = 0; i < text.length; i++) if (view.getUint8(at + i) !== text.charCodeAt(i)) return false;
  return true;
}

function buildText(view: DataView, at: number, length: number, wide: number): string {
  return Buffer.from(view.buffer, view.byteOffset + at, length << wide).toString(wide ? 'utf16le' : 'latin1');
}
