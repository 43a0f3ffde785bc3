import type { Controller, Recovery } from '@snf/core';

/** Counts a controller's recoveries, of which it keeps only the latest, and gives each once when it is over. */
export class RecoveryNews {
  readonly counts: Record<Recovery['role'], number> = { unit: 0, logger: 0 };
  private latest: Recovery | undefined = undefined;
  private untold: Recovery[] = [];

  poll({ recoveries, isRecovering }: Controller): Recovery[] {
    const begun = recoveries.slice(recoveries.lastIndexOf(this.latest as Recovery) + 1);
    for (const { role } of begun) this.counts[role]++;
    this.latest = recoveries.at(-1);
    this.untold.push(...begun);
    return isRecovering ? [] : this.untold.splice(0);
  }
}
