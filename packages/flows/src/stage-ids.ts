import { NONE } from './rows.ts';
import type { Stage } from './types.ts';

/** By place in the chain: the id that flows know each stage by, and NONE for an NF that translates nothing. */
export type StageIds = readonly number[];

export function stageIdsOf(stages: readonly (Stage | undefined)[]): StageIds {
  return stages.map((stage, place) => (stage === undefined ? NONE : (stage.id ?? place)));
}

/** Whether a chain can carry out these translations: it has all their stages, and in this order. */
export function canFollow(chain: StageIds, translatedBy: readonly number[]): boolean {
  let place = NONE;
  for (const id of translatedBy) {
    place = chain.indexOf(id, place + 1);
    if (place === NONE) return false;
  }
  return true;
}
