import type { LoadMeter } from '../interfaces.ts';
import { WindowMeter, type WindowOptions } from './window.ts';

/** The rate at which the unit drained over the window. It lags, and never shows more than the unit can do. */
export function drainWindowMeter(options: WindowOptions = {}): LoadMeter {
  return new WindowMeter(options, 0);
}
