import { checkPositive } from '../check.ts';
import type { LoadMeter } from '../interfaces.ts';
import { BPS_PER_BYTE_PER_US, WindowMeter, type WindowOptions } from './window.ts';

export interface BacklogOptions extends WindowOptions {
  /** The time within which the backlog should be cleared. Default: 500. */
  readonly horizonUs?: number;
}

/** The drain window, plus the rate that would clear the backlog within the horizon. It shows a burst at once. */
export function backlogMeter(options: BacklogOptions = {}): LoadMeter {
  const { horizonUs = 500 } = options;
  checkPositive('horizonUs', horizonUs);
  return new WindowMeter(options, BPS_PER_BYTE_PER_US / horizonUs);
}
