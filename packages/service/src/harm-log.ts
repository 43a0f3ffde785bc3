import { monotonicUs } from '@snf/host';
import type { Incident } from '@snf/host/supervision';
import type { Counters } from './report.ts';
import type { Log, RoleCounts } from './service-api.ts';

const QUIET_US: number = 10_000_000;

function noneOfEach(): RoleCounts {
  return { unit: 0, logger: 0, controller: 0, manager: 0 };
}

/** Whether a crash or a drain has cost packets or state. It decides the exit status. */
export function hasLosses({ packets, flowsReset, sharedResets }: Counters): boolean {
  return packets.lost > 0 || flowsReset > 0 || sharedResets > 0 || packets.causes.killedUnit > 0;
}

/** Logs and counts crashes and failed starts, and logs each loss once. */
export class HarmLog {
  readonly crashes: RoleCounts = noneOfEach();
  readonly failedStarts: RoleCounts = noneOfEach();
  private readonly log: Log;
  private lostPackets: number = 0;
  private flowsReset: number = 0;
  private sharedResets: number = 0;
  private stateFull: { packets: number; atUs: number } = { packets: 0, atUs: -Infinity };

  constructor(log: Log) {
    this.log = log;
  }

  handleIncident({ kind, role, id, place, cause, losesState }: Incident): void {
    const fields = { role, id, place, cause };
    (kind === 'crash' ? this.crashes : this.failedStarts)[role]++;
    if (kind === 'failedStart') this.log.warn(fields, `a ${role} failed to start`);
    else if (losesState) this.log.error(fields, `a ${role} crashed, with the last copy of a unit's state`);
    else this.log.warn(fields, `a ${role} crashed`);
  }

  /** With the service's totals. */
  handleCounters({ packets, flowsReset, sharedResets }: Counters): void {
    const [lost, reset] = [packets.lost - this.lostPackets, flowsReset - this.flowsReset];
    if (lost > 0) this.log.error({ lost, causes: packets.causes }, 'packets were lost');
    if (reset > 0) this.log.error({ flowsReset: reset }, 'flows lost their state, and were reset');
    if (sharedResets > this.sharedResets) this.log.error({ sharedResets }, 'the shared state was lost');
    this.sharedResets = sharedResets;
    this.lostPackets = packets.lost;
    this.flowsReset = flowsReset;
    const refused = (packets.causes.stateFull ?? 0) - this.stateFull.packets;
    if (refused === 0 || monotonicUs() < this.stateFull.atUs + QUIET_US) return;
    this.log.warn({ refused }, "packets were refused, since the flows' state would pass flows.maxTotalStateBytes");
    this.stateFull = { packets: packets.causes.stateFull, atUs: monotonicUs() };
  }
}
