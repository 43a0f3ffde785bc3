import { hashText } from '../hash.ts';
import { decode } from './codec.ts';
import { StateReader } from './reader.ts';

/** What the NF of this name keeps in a flow's state, by key. `state` covers exactly that state. For people, not speed. */
export function readState(state: DataView, name: string): Record<string, unknown> {
  const nfId = hashText(name);
  const entries: [string, unknown][] = [];
  const reader = new StateReader();
  reader.view = state;
  for (let at = 2 + state.getUint16(0, true); at < state.byteLength; at += state.getUint32(at + 4, true)) {
    if (state.getInt32(at, true) !== nfId) continue;
    reader.at = at + 8;
    entries.push([reader.text(), decode(reader)]);
  }
  return Object.fromEntries(entries);
}
