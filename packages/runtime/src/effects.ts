import { WireError } from '@snf/ft/internal';
import type { MadeFrame } from '@snf/packet/internal';
import { type Count, checkCount, MAX_COUNTERS, OTHER } from './counters.ts';
import { encode } from './state/codec.ts';
import { StateReader } from './state/reader.ts';
import { StateTooLargeError, StateWriter } from './state/writer.ts';
import { describe, explain } from './values.ts';

export enum EffectKind {
  /** A shared key's empty state, as `KeyAt` lays it out, and then the value. */
  share = 0,
  /** An IP packet. */
  send = 1,
  /** An IP packet that goes back to where the packet came from. */
  answer = 2,
  /** u32 length on the wire, and the frame that stands in the packet's place. */
  replacement = 3,
  /** u32 count of the packets that were sent beyond the bound. */
  tooMany = 4,
  /** The amount as a double, the NF's name and the counter's. */
  counted = 5,
}

/** What starts a shared key's state, where a flow's has its binding. */
export enum KeyAt {
  /** u16: of the three that follow. */
  length = 0,
  nfId = 2,
  tenant = 6,
  text = 10,
}

/** The effects start with the call's time and number, as doubles. Each record then has its kind and its length. */
enum At {
  nowUs = 0,
  number = 8,
  records = 16,
  recordLength = 1,
  recordBody = 5,
}

const MAX_SENT: number = 64;
const MAX_SHARES: number = 256;
const MAX_SHARED_BYTES: number = 1_000_000;
const MAX_KEY_LENGTH: number = 1024;

/** What one call of a chain did beyond its packet and its flow, as bytes. `length` is 0 if that was nothing. */
export class Effects extends StateWriter {
  /** The TCP sequence space that the replies have taken. */
  repliedBytes: number = 0;
  private sent: number = 0;
  private shares: number = 0;
  private sharedBytes: number = 0;
  /** Where the amounts are that the NF `counter` has counted in this call, so that a name has one record. */
  private readonly amounts: Map<string, number> = new Map();
  private counter: string | undefined = undefined;

  clear(): void {
    this.length = this.sent = this.shares = this.sharedBytes = this.repliedBytes = 0;
    this.counter = undefined;
  }

  send(ipPacket: Uint8Array, isAnswer: boolean): void {
    if (++this.sent <= MAX_SENT) this.append(isAnswer ? EffectKind.answer : EffectKind.send, 0, ipPacket);
  }

  replace({ bytes, wireLength }: MadeFrame): void {
    const at = this.append(EffectKind.replacement, 4, bytes);
    this.view.setUint32(at, wireLength, true);
  }

  share(nfId: number, tenant: number, key: string, value: unknown): void {
    if (typeof key !== 'string' || key.length > MAX_KEY_LENGTH || this.shares === MAX_SHARES) throw shareProblem(key);
    const before = this.length;
    const at = this.open(EffectKind.share);
    this.limit = at + MAX_SHARED_BYTES - this.sharedBytes;
    try {
      this.reserve(KeyAt.text);
      this.text(key);
      this.view.setUint16(at + KeyAt.length, this.length - at - KeyAt.nfId, true);
      encode(this, value, 0);
    } catch (error) {
      this.length = before;
      if (error instanceof StateTooLargeError) throw new RangeError('cannot share: one packet may share 1 MB at most');
      throw explain('share', 'value', error);
    }
    this.view.setInt32(at + KeyAt.nfId, nfId, true);
    this.view.setInt32(at + KeyAt.tenant, tenant, true);
    this.close(at);
    this.shares++;
    this.sharedBytes += this.length - at;
  }

  addCount(nf: string, name: string, amount: number): void {
    const { amounts } = this;
    checkCount(name, amount);
    if (this.counter !== nf) amounts.clear();
    this.counter = nf;
    const key = amounts.size < MAX_COUNTERS || amounts.has(name) ? name : OTHER;
    const known = amounts.get(key);
    if (known !== undefined) {
      this.view.setFloat64(known, this.view.getFloat64(known, true) + amount, true);
      return;
    }
    const at = this.open(EffectKind.counted);
    this.reserve(8);
    this.text(nf);
    this.text(key);
    this.view.setFloat64(at, amount, true);
    this.close(at);
    amounts.set(key, at);
  }

  /** Call it last, if `length` is not 0. */
  finish(nowUs: number, number: number): void {
    if (this.sent > MAX_SENT) {
      const at = this.append(EffectKind.tooMany, 4, new Uint8Array(0));
      this.view.setUint32(at, this.sent - MAX_SENT, true);
    }
    this.view.setFloat64(At.nowUs, nowUs, true);
    this.view.setFloat64(At.number, number, true);
  }

  /** Returns where the `aheadBytes` are that it leaves free before `bytes`. */
  private append(kind: EffectKind, aheadBytes: number, bytes: Uint8Array): number {
    const at = this.open(kind);
    this.reserve(aheadBytes + bytes.length);
    this.bytes.set(bytes, at + aheadBytes);
    this.close(at);
    return at;
  }

  /** Returns where the record's body starts. */
  private open(kind: EffectKind): number {
    this.limit = Infinity;
    if (this.length === 0) this.reserve(At.records);
    const at = this.reserve(At.recordBody);
    this.bytes[at] = kind;
    return at + At.recordBody;
  }

  private close(bodyAt: number): void {
    this.view.setUint32(bodyAt - At.recordBody + At.recordLength, this.length - bodyAt, true);
  }
}

function shareProblem(key: unknown): Error {
  if (typeof key !== 'string') return new TypeError(`a shared key must be a string, not ${describe(key)}`);
  if (key.length > MAX_KEY_LENGTH) return new RangeError(`a shared key may have ${MAX_KEY_LENGTH} characters at most`);
  return new RangeError(`cannot share: one packet may share ${MAX_SHARES} times at most`);
}

/** Walks the records of one call's effects. Instances are reused. */
export class EffectReader {
  view: DataView = new DataView(new ArrayBuffer(0));
  kind: EffectKind = EffectKind.share;
  /** Where the record's body starts and ends. */
  at: number = 0;
  end: number = 0;
  private start: number = 0;
  private limit: number = 0;
  private readonly texts: StateReader = new StateReader();

  get nowUs(): number {
    return this.view.getFloat64(this.start + At.nowUs, true);
  }

  /** The number of the packet in the input, or of the last one before a tick or the end of a flow. */
  get number(): number {
    return this.view.getFloat64(this.start + At.number, true);
  }

  get isLast(): boolean {
    return this.end >= this.limit;
  }

  /** Of a `send` or an `answer`. It is no copy. */
  get ipPacket(): Uint8Array {
    return new Uint8Array(this.view.buffer, this.view.byteOffset + this.at, this.end - this.at);
  }

  /** Of a `replacement`. It is a copy. */
  get frame(): MadeFrame {
    return { bytes: this.ipPacket.slice(4), wireLength: this.count };
  }

  /** Of a `tooMany`. */
  get count(): number {
    return this.view.getUint32(this.at, true);
  }

  /** Of a `counted`. */
  get counted(): Count {
    const { texts, view, at } = this;
    texts.view = view;
    texts.at = at + 8;
    return { nf: texts.text(), name: texts.text(), amount: view.getFloat64(at, true) };
  }

  open(view: DataView, start: number, length: number): void {
    if (this.view !== view) this.view = view;
    this.start = start;
    this.limit = start + length;
    this.rewind();
  }

  rewind(): void {
    this.end = this.start + At.records;
  }

  /** Moves to the next record, if there is one. */
  next(): boolean {
    const { view, end } = this;
    if (end >= this.limit) return false;
    this.kind = view.getUint8(end);
    this.at = end + At.recordBody;
    this.end = this.at + view.getUint32(end + At.recordLength, true);
    if (this.end > this.limit) throw new WireError('an effect is cut short');
    return true;
  }
}
