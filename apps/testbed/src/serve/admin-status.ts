import type { EventCounts } from './event-log.ts';
import type { Records } from './open-records.ts';
import type { Observable, ServiceStatus } from './service-api.ts';

/** What `/status` answers. */
export interface AdminStatus extends ServiceStatus {
  readonly schema: 1;
  readonly events: EventCounts;
  readonly usageWaitingLines: number;
}

export async function adminStatus(service: Observable, records: Records, largestFlows: number): Promise<AdminStatus> {
  return {
    schema: 1,
    ...(await service.status(largestFlows)),
    events: records.events?.counts ?? { written: 0, dropped: 0 },
    usageWaitingLines: records.usage?.waitingLines ?? 0,
  };
}

/** The counts of a whole service, under the names that the summary of a run gives them. */
export function summaryOf({ counters, latencyUs, uptimeSeconds, reloads, events }: AdminStatus): object {
  return {
    schema: 1,
    engine: 'cluster',
    ...counters,
    latencyUs: counters.packets.out > 0 ? { kind: 'measured', ...latencyUs } : null,
    recoveries: Object.entries(counters.recoveries).flatMap(([role, count]) => Array(count).fill({ role })),
    reloads,
    events,
    seconds: { total: uptimeSeconds },
  };
}
