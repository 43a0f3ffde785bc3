import type { Processor } from './front/processor.ts';
import type { Recovery } from './front/summary.ts';
import type { NodeId } from './wire/control.ts';
import type { Role } from './wire/message.ts';

/** What an intake hands its work to when units run it: one controller, or the splitter in front of several. */
export interface Dispatcher extends Role, Processor {
  /** Whether its first units are up. */
  readonly isReady: boolean;
  readonly isRecovering: boolean;
  readonly recoveries: Recovery[];
  readonly flowsReset: number;
  /** How many units take flowlets. */
  readonly unitCount: number;
  /** Moves traffic time on, when that is the host's time. */
  advance(nowUs: number): void;
  /** For fault injection: a busy unit, or a logger of one. */
  busy(role: Recovery['role']): NodeId | undefined;
}
