import type { Failure, NodeId, Recovery } from '../wire/control.ts';
import type { UnitTable } from './unit-table.ts';

/** A service that runs for months keeps only its latest recoveries. */
const MAX_RECORDS: number = 10_000;

interface OpenRecovery {
  readonly record: Recovery;
  readonly unit: NodeId;
  readonly sinceUs: number;
}

/** Times each recovery, for the summary. */
export class RecoveryLog {
  readonly records: Recovery[] = [];
  private open: OpenRecovery[] = [];

  get isOpen(): boolean {
    return this.open.length > 0;
  }

  begin({ role, unit, detectUs }: Failure, nowUs: number): void {
    const record: Recovery = { role, detectUs: Math.round(detectUs), restoreUs: 0, replayed: 0 };
    if (this.records.push(record) > MAX_RECORDS) this.records.shift();
    this.open.push({ record, unit, sinceUs: nowUs });
  }

  /** One replay can serve several deaths; the latest gets the count. */
  countReplayed(packets: number): void {
    const latest = this.open.findLast(({ record }) => record.role === 'unit');
    if (latest !== undefined) latest.record.replayed += packets;
  }

  /** Closes the recoveries that are over. */
  update(table: UnitTable, loggersPerUnit: number, isReplaying: boolean, nowUs: number): void {
    this.open = this.open.filter(({ record, unit, sinceUs }) => {
      record.restoreUs = Math.round(nowUs - sinceUs);
      const entry = table.entryOf(unit);
      if (record.role === 'unit' || entry === undefined) return isReplaying;
      return entry.loggers.length < loggersPerUnit || entry.loggers.some(({ id }) => entry.egress.latecomers.has(id));
    });
  }
}
