import { Interruption, Watchdog } from '@snf/host';
import type { Plan } from '../../config/plan.ts';
import { WATCHDOG_PATH } from '../watchdog-path.ts';

/** Runs the steps of an engine whose NFs run in this process, and bounds each of their calls. */
export class Guard {
  private readonly watchdog: Watchdog | undefined;
  private readonly giveUpCall: (cause: string) => void;

  constructor({ units }: Plan, isNeeded: boolean, giveUpCall: (cause: string) => void) {
    const limitUs = isNeeded ? units.hangTimeoutUs : undefined;
    this.watchdog = limitUs === undefined ? undefined : new Watchdog({ threadPath: WATCHDOG_PATH, limitUs }, true);
    this.giveUpCall = giveUpCall;
  }

  /** A step that is interrupted is taken again. */
  async run<Result>(step: () => Result): Promise<Result> {
    if (this.watchdog === undefined) return step();
    let outcome = await this.watchdog.guard(step);
    while (outcome instanceof Interruption) {
      const { cause } = outcome;
      outcome = await this.watchdog.guard(() => {
        this.giveUpCall(cause);
        return step();
      });
    }
    return outcome;
  }

  close(): void {
    this.watchdog?.close();
  }
}
