export interface SparePoolOptions {
  readonly min: number;
  readonly max: number;
  /** Units that are kept ready beyond those in use. */
  readonly spare: number;
  /** How long a unit beyond the spares is kept. */
  readonly surplusUs: number;
}

/** Says how many units should exist: those in use, and warm spares. A surplus must last before it is let go. */
export class SparePool {
  private readonly options: SparePoolOptions;
  private surplusSinceUs: number = Infinity;

  constructor(options: SparePoolOptions) {
    this.options = options;
  }

  /** When to call `pollSurplus` again. */
  get deadlineUs(): number {
    return this.surplusSinceUs + this.options.surplusUs;
  }

  /** `wanted` more units are waited for. */
  size(used: number, wanted: number): number {
    const { min, max, spare } = this.options;
    return Math.max(min, Math.min(max, used + Math.max(spare, wanted)));
  }

  /** Whether the units that are now too many should go. */
  pollSurplus(units: number, nowUs: number): boolean {
    this.surplusSinceUs = units === 0 ? Infinity : Math.min(this.surplusSinceUs, nowUs);
    if (nowUs < this.deadlineUs) return false;
    this.surplusSinceUs = Infinity;
    return true;
  }
}
