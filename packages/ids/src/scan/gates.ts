import { foldCase } from '../regex/byte-sets.ts';
import type { Step } from '../rules/rule.ts';
import type { Hits } from './automaton.ts';

/** A content that may lie in more places than this is left to the scanner. */
const MAX_PLACES: number = 4;

/** A content that must start from `firstAt` to `lastAt` of a buffer. */
export interface Gate {
  readonly bytes: Uint8Array;
  readonly nocase: boolean;
  readonly firstAt: number;
  readonly lastAt: number;
}

export function placeOf(step: Step, steps: readonly Step[]): Gate | undefined {
  if (step.kind !== 'content' || step.negated || (step.relative && step !== steps[0])) return undefined;
  const { bytes, nocase, skip = 0, span } = step;
  if (typeof skip !== 'number' || typeof span !== 'number' || skip < 0 || bytes.length === 0) return undefined;
  return { bytes, nocase, firstAt: skip, lastAt: skip + span - bytes.length };
}

/** The longest of the contents whose place is all but fixed. */
export function gateOf(steps: readonly Step[]): Gate | undefined {
  let best: Gate | undefined;
  for (const step of steps) {
    const gate = placeOf(step, steps);
    if (gate === undefined || gate.lastAt - gate.firstAt >= MAX_PLACES) continue;
    if (gate.bytes.length > (best?.bytes.length ?? 0)) best = gate;
  }
  return best;
}

export interface NumberedGate {
  readonly id: number;
  readonly gate: Gate;
}

/** Finds the gates that hold, by the byte at each place where any may start. */
export class Gates {
  /** Ascending. */
  private readonly places: Int32Array;
  /** By place and byte: 0, or the number of a list. */
  private readonly table: Int32Array;
  private readonly lists: NumberedGate[][] = [[]];

  constructor(gates: readonly NumberedGate[]) {
    const placesOf = ({ gate: { firstAt, lastAt } }: NumberedGate): number[] =>
      Array.from({ length: lastAt - firstAt + 1 }, (_, index) => firstAt + index);
    this.places = Int32Array.from(new Set(gates.flatMap(placesOf))).sort();
    this.table = new Int32Array(256 * this.places.length);
    for (const entry of gates) {
      for (const place of placesOf(entry)) {
        const at = 256 * this.places.indexOf(place) + foldCase(entry.gate.bytes[0]);
        this.table[at] ||= this.lists.push([]) - 1;
        this.lists[this.table[at]].push(entry);
      }
    }
    for (let at = 0; at < this.table.length; at += 256) this.table.copyWithin(at + 65, at + 97, at + 123);
  }

  find(bytes: Uint8Array, start: number, end: number, hits: Hits): void {
    const { places, table } = this;
    for (let index = 0; index < places.length && start + places[index] < end; index++) {
      const at = start + places[index];
      const list = table[256 * index + bytes[at]];
      if (list === 0) continue;
      for (const { id, gate } of this.lists[list]) if (holds(gate, bytes, at, end)) hits.add(id);
    }
  }
}

function holds({ bytes: pattern, nocase }: Gate, bytes: Uint8Array, at: number, end: number): boolean {
  if (at + pattern.length > end) return false;
  for (let index = pattern.length - 1; index >= 0; index--) {
    if ((nocase ? foldCase(bytes[at + index]) : bytes[at + index]) !== pattern[index]) return false;
  }
  return true;
}
