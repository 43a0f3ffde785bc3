import { AT_ONCE } from '@snf/core';
import { Alarm, monotonicUs } from './clock.ts';
import type { Lull } from './lull.ts';
import type { Program } from './program.ts';
import { Interruption, type Watchdog } from './watchdog.ts';

const RESOLVED: Promise<void> = Promise.resolve();

/** Decides when a program's role is flushed, and goes on after a flush that was interrupted. */
export class Driver {
  readonly program: Program;
  /** Set during a flush, and so after one that was interrupted: the role must hear nothing until it has been told. */
  isHalted: boolean = false;

  private readonly alarm: Alarm = new Alarm(() => this.idle(false));
  private readonly lull: Lull;
  private readonly missed: (() => void)[] = [];
  private watchdog: Watchdog | undefined = undefined;
  private isPending: boolean = false;

  constructor(program: Program, lull: Lull) {
    this.lull = lull;
    this.program = program;
  }

  /** Without one, nothing bounds a call of an NF. */
  setWatchdog(watchdog: Watchdog): void {
    this.watchdog = watchdog;
    watchdog.onInterruption = this.handleInterruption;
  }

  /** For what comes while it is halted. */
  postpone(action: () => void): void {
    this.missed.push(action);
  }

  /**
   * After a read. There is one flush for all that a turn of the event loop has read, except in a lull: then it comes at
   * once, if the caller `isBare` and so takes no harm from an interruption.
   */
  idle(isBare: boolean): void {
    const { program } = this;
    if (program.answersAtOnce === true && program.role.deadlineUs === Infinity) return;
    if (!isBare || !this.mayHurry()) this.flushLater();
    else this.flush();
  }

  /** As `idle`, but never before the caller has returned. */
  wake(): void {
    if (this.isGuarded || !this.mayHurry()) this.flushLater();
    else {
      this.isPending = true;
      void RESOLVED.then(this.flushPending);
    }
  }

  close(): void {
    this.isHalted = true;
    this.alarm.cancel();
  }

  private get isGuarded(): boolean {
    return this.watchdog !== undefined && this.program.callsNfs === true;
  }

  private mayHurry(): boolean {
    return this.lull.poll(monotonicUs()) && !this.isPending && !this.isHalted;
  }

  private flushLater(): void {
    if (!this.isPending) setImmediate(this.flushPending);
    this.isPending = true;
  }

  private readonly flushPending = (): void => {
    if (this.isHalted) this.isPending = false;
    else if (this.isGuarded) this.watchdog?.run(this.flush, this.handleInterruption);
    else this.flush();
  };

  private readonly flush = (): void => {
    this.isPending = false;
    if (this.isHalted) return;
    const { role } = this.program;
    const nowUs = monotonicUs();
    this.isHalted = true;
    role.flush(nowUs);
    this.isHalted = false;
    const { deadlineUs } = role;
    if (deadlineUs === AT_ONCE) this.flushLater();
    else if (deadlineUs !== Infinity) this.alarm.ringIn(deadlineUs - nowUs);
  };

  private readonly handleInterruption = (outcome: Interruption | Error): void => {
    if (!(outcome instanceof Interruption)) throw outcome;
    // It may run the `endFlow` of later NFs.
    this.watchdog?.run(() => {
      this.program.giveUpCall?.(outcome.cause);
      this.isHalted = false;
      for (const action of this.missed.splice(0)) action();
      this.flush();
    }, this.handleInterruption);
  };
}
