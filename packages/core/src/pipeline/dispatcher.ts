import type { PacketView } from '@snf/packet/internal';
import type { NodeId, Recovery } from '../wire/control.ts';
import type { Role } from '../wire/message.ts';
import type { Work } from '../wire/work.ts';
import type { Streak } from './streak.ts';

/** The id of the unit that this process stands for when it runs the work itself. */
export const INLINE_UNIT: NodeId = 1;

/** Runs a packet before it has a ticket. Most then need none of their own. */
export interface DirectRunner {
  /** How many of the next packets may run so. */
  readonly directRoom: number;
  /** For a known flow's packet. It joins the streak, or else the result is false: give it a ticket, and `report` it. */
  runDirect(work: Work, timeUs: number, packet: PacketView, streak: Streak): boolean;
  report(work: Work): void;
}

/** Gets admitted work run: in this process, by one controller's units, or by those of several. */
export interface Dispatcher extends Role {
  readonly hasRoom: boolean;
  /** Whether its first units are up. */
  readonly isReady: boolean;
  readonly isRecovering: boolean;
  readonly recoveries: Recovery[];
  readonly flowsReset: number;
  /** How many units take flowlets. */
  readonly unitCount: number;
  /** Set when work runs in this process. */
  readonly direct?: DirectRunner;
  /** Call it once the processes that it was made with can be reached. */
  start?(): void;
  /** These flows are likely to come next, and their rows are loaded. */
  prefetch?(flows: Int32Array, count: number): void;
  /** Whether a packet of this flow would wait too long. Only live traffic is ever refused. */
  refuses?(flow: number): boolean;
  /** The work has its ticket. `timeUs` is traffic time, never decreasing within the flow. `packet` is its frame. */
  submit(work: Work, timeUs: number, packet: PacketView): void;
  /** Moves traffic time on, when that is the host's time. */
  advance(nowUs: number): void;
  /** For fault injection: a busy unit, or a logger of one. */
  busy(role: Recovery['role']): NodeId | undefined;
}
