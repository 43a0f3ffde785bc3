/** How far all of a changing set of loggers have come. */
export class Quorum {
  /** The highest batch that all loggers were ever seen to hold. It stands still while there are none. */
  sequence: number = 0;
  private loggers: readonly number[] = [];
  private sequences: number[] = [];

  /** Returns the loggers that are new. */
  setLoggers(loggers: readonly number[]): number[] {
    const added = loggers.filter((logger) => !this.includes(logger));
    this.sequences = loggers.map((logger) => this.sequenceOf(logger));
    this.loggers = [...loggers];
    this.update();
    return added;
  }

  includes(logger: number): boolean {
    return this.loggers.includes(logger);
  }

  sequenceOf(logger: number): number {
    return this.includes(logger) ? this.sequences[this.loggers.indexOf(logger)] : 0;
  }

  /** Word from a logger that is not in the set counts for nothing: it has been fenced. */
  acknowledge(logger: number, sequence: number): void {
    const index = this.loggers.indexOf(logger);
    if (index < 0 || sequence <= this.sequences[index]) return;
    this.sequences[index] = sequence;
    this.update();
  }

  private update(): void {
    let lowest = this.sequences.length > 0 ? this.sequences[0] : 0;
    for (const sequence of this.sequences) lowest = Math.min(lowest, sequence);
    this.sequence = Math.max(this.sequence, lowest);
  }
}
