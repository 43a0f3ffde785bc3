import { checkOption } from './check.ts';

/** A part of one unit's capacity, above 0 and at most 1. */
export interface Lease {
  readonly unit: number;
  readonly share: number;
}

export interface LeaseBookOptions {
  /** Into how many parts a unit is cut; 1 leases whole units only. Default: 10. */
  readonly parts?: number;
  /** When holders ask for more units than this, they get equal shares of it. Default: Infinity. */
  readonly maxUnits?: number;
}

interface Holder {
  askedParts: number;
  /** Parts by unit. */
  readonly held: Map<number, number>;
}

function sum(numbers: Iterable<number>): number {
  let total = 0;
  for (const number of numbers) total += number;
  return total;
}

/** Leases fractions of units to holders, on as few units as hold them all, and moves no lease without need. */
export class LeaseBook {
  private readonly parts: number;
  private readonly maxUnits: number;
  private readonly holders: Map<number, Holder> = new Map();
  /** Leased parts by unit, for every unit that may be leased. */
  private leased: Map<number, number> = new Map();

  constructor({ parts = 10, maxUnits = Infinity }: LeaseBookOptions = {}) {
    checkOption('parts', parts, Number.isInteger(parts) && parts >= 1, 'a whole number of at least 1');
    const isWholeOrInfinite = Math.floor(maxUnits) === maxUnits;
    checkOption('maxUnits', maxUnits, isWholeOrInfinite && maxUnits >= 1, 'a whole number of at least 1');
    this.parts = parts;
    this.maxUnits = maxUnits;
  }

  /** The units of which some part is leased. */
  get usedUnits(): number[] {
    return [...this.leased].filter(([, parts]) => parts > 0).map(([unit]) => unit);
  }

  /** How many more units it would take to give every holder its due. */
  get missingUnits(): number {
    return Math.max(0, Math.ceil(sum(this.dues().values()) / this.parts) - this.leased.size);
  }

  /** The units that may be leased. Leases on any other end. */
  setUnits(units: readonly number[]): void {
    this.leased = new Map(units.toSorted((a, b) => a - b).map((unit) => [unit, this.leased.get(unit) ?? 0]));
    for (const { held } of this.holders.values()) {
      for (const unit of held.keys()) if (!this.leased.has(unit)) held.delete(unit);
    }
  }

  /** How many units a holder wants in all, such as 2.5. It is rounded up to whole parts; 0 gives everything back. */
  ask(holder: number, units: number): void {
    checkOption('units', units, units >= 0 && units < Infinity, 'a finite number of at least 0');
    this.holder(holder).askedParts = Math.ceil(units * this.parts - 1e-9);
  }

  /** Takes over leases that an earlier book gave, as far as they fit. */
  adopt(holder: number, leases: readonly Lease[]): void {
    for (const { unit, share } of leases) {
      const free = this.parts - (this.leased.get(unit) ?? this.parts);
      this.change(this.holder(holder), unit, Math.max(0, Math.min(Math.round(share * this.parts), free)));
    }
  }

  /** Brings the leases in line with what was asked. */
  settle(): void {
    const dues = this.dues();
    for (const [holder, due] of dues) this.shrink(holder, due);
    const needed = Math.ceil(sum(dues.values()) / this.parts);
    const emptiestFirst = this.usedUnits.sort((a, b) => this.leasedOf(a) - this.leasedOf(b) || b - a);
    for (const unit of emptiestFirst.slice(0, Math.max(0, emptiestFirst.length - needed))) {
      for (const holder of dues.keys()) this.change(holder, unit, -(holder.held.get(unit) ?? 0));
    }
    // Those who hold least go first, so that nobody is left with nothing while units are starting.
    const neediestFirst = [...dues].sort(([a], [b]) => sum(a.held.values()) - sum(b.held.values()));
    for (const [holder, due] of neediestFirst) this.grow(holder, Math.min(due, 1));
    for (const [holder, due] of neediestFirst) this.grow(holder, due);
  }

  leasesOf(holder: number): Lease[] {
    const held = [...(this.holders.get(holder)?.held ?? [])];
    return held.map(([unit, parts]) => ({ unit, share: parts / this.parts })).sort((a, b) => a.unit - b.unit);
  }

  private holder(id: number): Holder {
    const holder = this.holders.get(id) ?? { askedParts: 0, held: new Map() };
    this.holders.set(id, holder);
    return holder;
  }

  private leasedOf(unit: number): number {
    return this.leased.get(unit) ?? 0;
  }

  /** Max-min fair: a small ask is met in full, and large ones share what is left. */
  private dues(): Map<Holder, number> {
    const smallestFirst = [...this.holders.values()].sort((a, b) => a.askedParts - b.askedParts);
    let left = this.maxUnits * this.parts;
    return new Map(
      smallestFirst.map((holder, index) => {
        const due = Math.min(holder.askedParts, Math.floor(left / (smallestFirst.length - index)));
        left -= due;
        return [holder, due];
      }),
    );
  }

  private change(holder: Holder, unit: number, parts: number): void {
    if (parts === 0) return;
    const held = (holder.held.get(unit) ?? 0) + parts;
    if (held === 0) holder.held.delete(unit);
    else holder.held.set(unit, held);
    this.leased.set(unit, this.leasedOf(unit) + parts);
  }

  /** Slivers go first. */
  private shrink(holder: Holder, due: number): void {
    for (const [unit, parts] of [...holder.held].sort(([a, partsA], [b, partsB]) => partsA - partsB || b - a)) {
      this.change(holder, unit, -Math.min(parts, Math.max(0, sum(holder.held.values()) - due)));
    }
  }

  /** First where the holder already is, then in the gaps of used units, and only then on a new one. */
  private grow(holder: Holder, due: number): void {
    let lacking = due - sum(holder.held.values());
    if (lacking <= 0) return;
    const preference = (unit: number): number => (holder.held.has(unit) ? 0 : this.leasedOf(unit) > 0 ? 1 : 2);
    for (const unit of [...this.leased.keys()].sort((a, b) => preference(a) - preference(b))) {
      const parts = Math.min(lacking, this.parts - this.leasedOf(unit));
      this.change(holder, unit, parts);
      lacking -= parts;
    }
  }
}
