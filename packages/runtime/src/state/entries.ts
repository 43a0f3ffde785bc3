import { hashText } from '../hash.ts';
import { decode } from './codec.ts';
import { StateReader } from './reader.ts';
import { Entry } from './slot.ts';
import { StateWriter } from './writer.ts';

/** A copy of a flow's state with the entries of these NFs alone, or undefined if it has no others. */
export function withoutOthers(
  state: DataView,
  start: number,
  length: number,
  nfIds: readonly number[],
): StateWriter | undefined {
  const end = start + length;
  let kept: StateWriter | undefined;
  for (let at = start + 2 + state.getUint16(start, true); at + Entry.headerBytes <= end; ) {
    const entryBytes = state.getUint32(at + Entry.lengthAt, true);
    // The next packet reports it.
    if (entryBytes === 0 || at + entryBytes > end) return undefined;
    if (nfIds.includes(state.getInt32(at, true))) {
      if (kept !== undefined) kept.copy(state, at, entryBytes);
    } else if (kept === undefined) {
      kept = new StateWriter();
      kept.limit = length;
      kept.copy(state, start, at - start);
    }
    at += entryBytes;
  }
  return kept;
}

/** What the NF of this name keeps in a flow's state, by key. `state` covers exactly that state. For people, not speed. */
export function readState(state: DataView, name: string): Record<string, unknown> {
  const nfId = hashText(name);
  const entries: [string, unknown][] = [];
  const reader = new StateReader();
  reader.view = state;
  for (let at = 2 + state.getUint16(0, true); at < state.byteLength; at += state.getUint32(at + Entry.lengthAt, true)) {
    if (state.getInt32(at, true) !== nfId) continue;
    reader.at = at + Entry.headerBytes;
    entries.push([reader.text(), decode(reader)]);
  }
  return Object.fromEntries(entries);
}
