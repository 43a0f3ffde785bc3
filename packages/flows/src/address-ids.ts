import type { Address } from '@snf/packet';
import { storeAddress } from './address-words.ts';
import { RecordIndex } from './record-index.ts';
import { NONE, Rows } from './rows.ts';

const USERS: number = 4;

/** Stands one word in for each IPv6 address in use, so that every flow fits one record. An IPv4 address is its own id. */
export class AddressIds {
  private readonly records: Rows = new Rows(5);
  private readonly index: RecordIndex = new RecordIndex(this.records, 4);

  /** The id of the IPv6 address in `words`, or NONE, which no key holds. */
  findIpv6(words: Int32Array, at: number): number {
    const { key } = this.index;
    for (let word = 0; word < 4; word++) key[word] = words[at + word];
    return this.index.find();
  }

  find(address: Address): number {
    if (typeof address === 'number') return address | 0;
    storeAddress(address, this.index.key, 0);
    return this.index.find();
  }

  retain(address: Address): number {
    if (typeof address === 'number') return address | 0;
    let id = this.find(address);
    if (id === NONE) id = this.index.add();
    this.records.increase(id, USERS, 1);
    return id;
  }

  releaseIpv6(id: number): void {
    if (this.records.increase(id, USERS, -1) > 0) return;
    this.index.remove(id);
    this.records.free(id);
  }

  /** Returns the offset after the address. */
  write(id: number, isIpv6: boolean, to: DataView, at: number): number {
    if (!isIpv6) {
      to.setInt32(at, id);
      return at + 4;
    }
    for (let word = 0; word < 4; word++) to.setInt32(at + word * 4, this.records.get(id, word));
    return at + 16;
  }
}
