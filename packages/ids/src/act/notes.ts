import { hash } from 'node:crypto';
import type { Context } from '@snf/runtime';
import { NOTES_KEY } from '../flow/state.ts';
import type { Tally } from './threshold.ts';

/** What the actions keep of a connection. One that no rule has matched has none. */
export type Notes = {
  id?: number;
  /** `flowint`s by name, and `by_flow` thresholds by `gid:sid`. */
  counters?: [name: string, value: number][];
  tallies?: [name: string, tally: Tally][];
  /** `processShared` may have dropped this connection, so each packet must ask it. */
  mayBeDropped?: boolean;
};

export function readNotes(ctx: Context): Notes | undefined {
  return ctx.get(NOTES_KEY);
}

/** Changes to them are saved. */
export function openNotes(ctx: Context): Notes {
  if (readNotes(ctx) === undefined) ctx.put(NOTES_KEY, {});
  return ctx.get(NOTES_KEY);
}

export function lookUp<Item>(entries: readonly [string, Item][] | undefined, name: string): Item | undefined {
  return entries?.find(([other]) => other === name)?.[1];
}

export function withEntry<Item>(entries: [string, Item][] | undefined, name: string, item: Item): [string, Item][] {
  return [...(entries ?? []).filter(([other]) => other !== name), [name, item]];
}

/** 51 bits, which JSON and doubles keep exact. It is drawn when first needed, from what is alike in every engine. */
export function flowIdOf(ctx: Context): number {
  const notes = openNotes(ctx);
  if (notes.id === undefined) {
    const { protocol, srcAddress, srcPort, dstAddress, dstPort } = ctx.flow;
    const source = `${ctx.tenant},${protocol},${srcAddress},${srcPort},${dstAddress},${dstPort},${ctx.nowUs},${ctx.random()}`;
    notes.id = Math.floor(Number.parseInt(hash('sha1', source).slice(0, 13), 16) / 2);
  }
  return notes.id;
}
