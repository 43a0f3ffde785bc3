import { RecordIndex } from './record-index.ts';
import { NONE, Rows } from './rows.ts';

const MAX_RECORDS: number = 1 << 16;
/** How long a host waits for the rest of a datagram. */
const LIFETIME_US: number = 30e6;

/** The latest records about datagrams, by key. Fill `key` before `find` and `note`. */
export class RecentRecords {
  readonly key: Int32Array;
  private readonly records: Rows;
  private readonly index: RecordIndex;
  /** Two rings by turn, which grow to MAX_RECORDS: a new record then displaces the oldest. */
  private readonly ids: number[] = [];
  private readonly notedUs: number[] = [];
  private nextTurn: number = 0;

  constructor(keyWords: number, valueWords: number) {
    this.records = new Rows(keyWords + 1 + valueWords);
    this.index = new RecordIndex(this.records, keyWords);
    this.key = this.index.key;
  }

  find(nowUs: number): number {
    const id = this.index.find();
    return id === NONE || this.ageUs(id, nowUs) > LIFETIME_US ? NONE : id;
  }

  ageUs(id: number, nowUs: number): number {
    return nowUs - this.notedUs[this.records.get(id, this.key.length)];
  }

  /** Makes the key's record the newest, and returns it. The caller sets its values. */
  note(nowUs: number): number {
    const { records, ids, index } = this;
    const turn = this.nextTurn;
    this.nextTurn = (turn + 1) % MAX_RECORDS;
    if (turn < ids.length && ids[turn] !== NONE) {
      index.remove(ids[turn]);
      records.free(ids[turn]);
    }
    let id = index.find();
    if (id === NONE) id = index.add();
    else ids[records.get(id, this.key.length)] = NONE;
    ids[turn] = id;
    this.notedUs[turn] = nowUs;
    records.set(id, this.key.length, turn);
    return id;
  }

  get(id: number, value: number): number {
    return this.records.get(id, this.key.length + 1 + value);
  }

  set(id: number, value: number, word: number): void {
    this.records.set(id, this.key.length + 1 + value, word);
  }
}
