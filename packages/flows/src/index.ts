// For SNF's own packages. Not a stable API.
export { Admission } from './admission.ts';
export { Admitted, GroupSize } from './admitted.ts';
export { BindingView } from './binding-view.ts';
export { DeadlineHeap } from './deadline-heap.ts';
export { HashIndex, mix } from './hash-index.ts';
export { bindingHintOf } from './hints.ts';
export { parseFrame } from './plain-path.ts';
export { grown, Rows } from './rows.ts';
export { type StageIds, stageIdsOf } from './stage-ids.ts';
export type { AdmissionOptions, IdleTimes, Pool, Reservation, Stage, Ticker } from './types.ts';
export { PacketFlag, Refusal } from './types.ts';
