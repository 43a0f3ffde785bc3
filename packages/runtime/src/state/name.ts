import { StateWriter } from './writer.ts';

const NO_WORDS: Int32Array = new Int32Array(0);
const encoder: StateWriter = new StateWriter();
encoder.limit = 2 ** 30;

/** A key or a member's name that recurs. It is kept encoded, so it is compared and written a word at a time. */
export class Name {
  text: string = '';
  sizeBytes: number = 1;
  /** Its first and last four bytes, which may overlap, and the words between them. */
  private head: number = 0;
  private tail: number = 0;
  private middle: Int32Array = NO_WORDS;

  set(text: string): void {
    encoder.length = 0;
    encoder.text(text);
    const { length, view } = encoder;
    // A call can be interrupted in the loop, so until its end this is the empty text.
    this.text = '';
    this.sizeBytes = 1;
    this.head = 0;
    if (length > 8 + 4 * this.middle.length) this.middle = new Int32Array(length >> 1);
    for (let at = 4; at + 4 < length; at += 4) this.middle[(at >> 2) - 1] = view.getInt32(at, true);
    this.head = view.getInt32(0, true);
    this.tail = view.getInt32(Math.max(0, length - 4), true);
    this.text = text;
    this.sizeBytes = length;
  }

  /** Its first two bytes. */
  get print(): number {
    return this.head & 0xffff;
  }

  /** Whether the text that was encoded there is this one. */
  isAt(view: DataView, at: number): boolean {
    const { head, sizeBytes } = this;
    // The count comes first, so nothing is read past a shorter text.
    if (view.getUint8(at) !== (head & 0xff)) return false;
    if (sizeBytes < 4) {
      return sizeBytes < 2 || view.getUint16(at + sizeBytes - 2, true) === ((head >> (8 * (sizeBytes - 2))) & 0xffff);
    }
    if (view.getInt32(at, true) !== head || view.getInt32(at + sizeBytes - 4, true) !== this.tail) return false;
    for (let done = 4; done + 4 < sizeBytes; done += 4) {
      if (view.getInt32(at + done, true) !== this.middle[(done >> 2) - 1]) return false;
    }
    return true;
  }

  write(out: StateWriter): void {
    const { sizeBytes } = this;
    const at = out.reserve(sizeBytes);
    const { view } = out;
    view.setInt32(at, this.head, true);
    for (let done = 4; done + 4 < sizeBytes; done += 4) view.setInt32(at + done, this.middle[(done >> 2) - 1], true);
    if (sizeBytes > 4) view.setInt32(at + sizeBytes - 4, this.tail, true);
  }
}
