import { copyBytes } from '@snf/packet/internal';

/** Short bytes pass through here, since the engine copies a whole array far faster than a loop fills one. */
const MAX_SHORT_BYTES: number = 64;
const shortBytes: DataView = new DataView(new ArrayBuffer(MAX_SHORT_BYTES));
const shortViews: readonly Uint8Array[] = Array.from(
  { length: MAX_SHORT_BYTES + 1 },
  (_, length) => new Uint8Array(shortBytes.buffer, 0, length),
);

const TEXT_CHUNK: number = 4096;
const MAX_CACHED_TEXT: number = 32;
/** The member names of an NF's objects recur in every packet, and a known string is a far faster property key. */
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

  /** Whether the next text equals `text`. If so, moves past it. */
  skipText(text: string): boolean {
    const header = this.count();
    if (header >> 1 !== text.length) return false;
    const { view, at } = this;
    if (header & 1) {
      for (let i = 0; i < text.length; i++) if (view.getUint16(at + 2 * i, true) !== text.charCodeAt(i)) return false;
    } else if (!isLatin1Text(view, at, text)) return false;
    this.at = at + (text.length << (header & 1));
    return true;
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
}

function isLatin1Text(view: DataView, at: number, text: string): boolean {
  for (let i = 0; i < text.length; i++) if (view.getUint8(at + i) !== text.charCodeAt(i)) return false;
  return true;
}

function buildText(view: DataView, at: number, length: number, wide: number): string {
  let text = '';
  for (let start = 0; start < length; start += TEXT_CHUNK) {
    const codes: number[] = [];
    const end = Math.min(length, start + TEXT_CHUNK);
    for (let i = start; i < end; i++) codes.push(wide ? view.getUint16(at + 2 * i, true) : view.getUint8(at + i));
    text += String.fromCharCode(...codes);
  }
  return text;
}
