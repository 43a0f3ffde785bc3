/** Runs pieces of work one after another. One that fails does not stop the next. */
export class Turns {
  private last: Promise<unknown> = Promise.resolve();
  private unfinished: number = 0;

  get isIdle(): boolean {
    return this.unfinished === 0;
  }

  take<T>(work: () => Promise<T>): Promise<T> {
    this.unfinished++;
    const result = this.last.then(work).finally(() => this.unfinished--);
    this.last = result.catch(() => {});
    return result;
  }
}
