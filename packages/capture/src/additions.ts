import type { FileFormat } from './file-format.ts';

/** Where a record stands, against the packet that it is filed under. In output order. */
export enum Place {
  before = 0,
  instead = 1,
  after = 2,
}

/** The start of another capture or section, for a frame that the current one cannot describe. */
export interface Detour {
  readonly format: FileFormat;
  readonly header: Uint8Array;
}

export interface Addition {
  readonly index: number;
  readonly place: Place;
  readonly detour: Detour | undefined;
  readonly start: number;
  readonly end: number;
}

const FIRST_BYTES: number = 4096;

/** The records that were made for one batch, back to back. */
export class Additions {
  bytes: Uint8Array = new Uint8Array(FIRST_BYTES);
  view: DataView = new DataView(this.bytes.buffer);
  usedBytes: number = 0;
  readonly list: Addition[] = [];

  /** Makes room, filled with zeros, and returns where it starts. `bytes` and `view` may be new afterwards. */
  reserve(lengthBytes: number): number {
    const start = this.usedBytes;
    this.usedBytes += lengthBytes;
    if (this.usedBytes > this.bytes.length) {
      const larger = new Uint8Array(2 * this.usedBytes);
      larger.set(this.bytes);
      this.bytes = larger;
      this.view = new DataView(larger.buffer);
    }
    return start;
  }

  /** Files what was reserved since the call before. */
  file(index: number, place: Place, detour?: Detour): void {
    this.list.push({ index, place, detour, start: this.list.at(-1)?.end ?? 0, end: this.usedBytes });
  }
}
