import type { NodeId } from '../wire/control.ts';
import type { Controller } from './controller.ts';

/** For fault injection: the unit with the most work in flight, or else the most state, or one of its loggers. */
export function pickVictim(controller: Controller, role: 'unit' | 'logger'): NodeId | undefined {
  const [seat] = controller.units.toSorted((a, b) => b.inFlight - a.inFlight || b.homed - a.homed);
  return role === 'unit' ? seat?.id : seat?.loggers[0]?.id;
}
