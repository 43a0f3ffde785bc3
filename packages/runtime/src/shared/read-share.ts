import { KeyAt } from '../effects.ts';
import { decode } from '../state/codec.ts';
import { StateReader } from '../state/reader.ts';

/** For people: whose a share or a shared key's state is. Only a share has a value to read, once. */
export function readShare(share: DataView): { nfId: number; key: string; readValue(): unknown } {
  const reader = new StateReader();
  reader.view = share;
  reader.at = KeyAt.text;
  return { nfId: share.getInt32(KeyAt.nfId, true), key: reader.text(), readValue: () => decode(reader) };
}
