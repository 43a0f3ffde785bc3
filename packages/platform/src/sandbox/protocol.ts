// What the platform and the program in a sandbox say to each other, one JSON text a line.
import type { FunctionFigures, FunctionPackage } from '../types.ts';

/** Descriptors of that program. Its standard output and error carry what the NFs print. */
export const CONTROL_FD: number = 3;
export const LOG_FD: number = 4;
export const EVENTS_FD: number = 5;

export const LOGGERS_PER_UNIT: number = 1;

export interface StartOrder {
  readonly type: 'start';
  readonly package: FunctionPackage;
  readonly tenant: string;
  readonly isMirror: boolean;
  readonly refusesTranslation?: boolean;
  readonly units: number;
  /** As the program sees them. */
  readonly stateFolder: string;
  readonly portSocket: string;
}

export type Order =
  /** Answered before any of the function's code is there, so this answer alone can be trusted. */
  | { readonly type: 'greet' }
  | StartOrder
  /** Resumes the flows, and opens the port. */
  | { readonly type: 'serve' }
  | { readonly type: 'reload'; readonly package: FunctionPackage }
  | { readonly type: 'status' }
  | { readonly type: 'sleep' };

/** One with an error and no id says that the function cannot go on. */
export interface Answer {
  readonly id?: number;
  readonly error?: string;
  readonly figures?: FunctionFigures;
}
