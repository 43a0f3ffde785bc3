import type { EditedWords } from '@snf/ft/internal';
import { NumberAt } from './codec.ts';
import { Held, type Slot } from './slot.ts';

/** Lists the words of a state that will change when the slot's value, which fits its place, is written there. */
export function listChanges(slot: Slot, state: DataView, stateAt: number, staged: DataView, into: EditedWords): void {
  const numberAt = slot.valueAt + NumberAt.value;
  if (slot.held === Held.int32) {
    if (slot.int32 !== state.getInt32(numberAt, true)) into.add(numberAt - stateAt);
  } else if (slot.held === Held.float64) {
    into.add(numberAt - stateAt);
    into.add(numberAt - stateAt + 4);
  } else if (slot.held === Held.edited) slot.edits.list(into, slot.valueAt - stateAt);
  else if (slot.stagedLength > 0) listStaged(slot, state, stateAt, staged, into);
}

function listStaged(slot: Slot, state: DataView, stateAt: number, staged: DataView, into: EditedWords): void {
  const { valueAt, stagedAt, stagedLength } = slot;
  let done = 0;
  for (; done + 4 <= stagedLength; done += 4) {
    if (state.getInt32(valueAt + done, true) === staged.getInt32(stagedAt + done, true)) continue;
    into.add(valueAt + done - stateAt);
    if (into.areTooMany) return;
  }
  // The last word ends with the value. For a very short one it begins in the entry's header.
  if (done < stagedLength) into.add(valueAt + stagedLength - 4 - stateAt);
}
