import { controlMessage, FLEET, type Send } from '../wire/message.ts';
import type { UnitEntry } from './unit-entry.ts';

const LEAST_PATIENCE_US: number = 1000;
/** The weight of the latest wait in a unit's usual one. */
const WEIGHT: number = 1 / 16;
/** A longer wait says nothing about the next. */
const LONGEST_USUAL_US: number = 20_000;

/**
 * Asks the fleet to look at a unit whose outputs are later than usual. A killed process keeps its sockets until the
 * kernel has freed its memory, which takes far longer than that. It sets no deadline: packets that wait bring flushes.
 */
export function checkOverdue(unit: UnitEntry, nowUs: number, send: Send): void {
  if (unit.inFlight === 0) unit.awaitedUs = Infinity;
  else if (unit.awaitedUs === Infinity) startWaiting(unit, nowUs);
  else if (nowUs >= unit.overdueUs) {
    unit.overdueUs = nowUs + Math.max(LEAST_PATIENCE_US, (nowUs - unit.awaitedUs) / 2);
    send(FLEET, controlMessage({ kind: 'overdue', node: unit.id }));
  }
}

export function noteOutputs(unit: UnitEntry, nowUs: number): void {
  if (unit.awaitedUs === Infinity) return;
  unit.usualWaitUs += (Math.min(nowUs - unit.awaitedUs, LONGEST_USUAL_US) - unit.usualWaitUs) * WEIGHT;
  unit.awaitedUs = Infinity;
}

function startWaiting(unit: UnitEntry, nowUs: number): void {
  unit.awaitedUs = nowUs;
  // A new unit has no usual wait yet, but its work tells how long a slice will take.
  const expectedUs = Math.max(unit.usualWaitUs, Math.min(unit.chargedUs, LONGEST_USUAL_US));
  unit.overdueUs = nowUs + Math.max(LEAST_PATIENCE_US, 1.5 * expectedUs);
}
