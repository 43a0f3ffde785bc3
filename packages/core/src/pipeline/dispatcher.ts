import type { NodeId, Recovery } from '../wire/control.ts';
import type { Role } from '../wire/message.ts';
import type { Work } from '../wire/work.ts';
import type { Group } from './group.ts';

/** The id of the unit that this process stands for when it runs the work itself. */
export const INLINE_UNIT: NodeId = 1;

/** Gets admitted work run: in this process, by one controller's units, or by those of several. */
export interface Dispatcher extends Role {
  readonly hasRoom: boolean;
  /** How many packets it takes at once, if it has room. It is 1 while each may change what it says of the next. */
  readonly groupSize: number;
  /** Whether its first units are up. */
  readonly isReady: boolean;
  readonly isRecovering: boolean;
  readonly recoveries: Recovery[];
  readonly flowsReset: number;
  /** How many units take flowlets. */
  readonly unitCount: number;
  /** Set when work runs in this process. It then takes tickets for a group's packets itself, as most need none. */
  readonly runsHere?: boolean;
  /** Call it once the processes that it was made with can be reached. */
  start?(): void;
  /** These flows are likely to come next, and their rows are loaded. */
  prefetch?(flows: Int32Array, count: number): void;
  /** Whether a packet of this flow would wait too long. Only live traffic is ever refused. */
  refuses?(flow: number): boolean;
  /** The packets have their tickets. */
  submitGroup(group: Group): void;
  /** For a tick or the end of a flow, which has its ticket. `timeUs` is traffic time. */
  submit(work: Work, timeUs: number): void;
  /** After a call of an NF was interrupted, and the stack with it: that call fails. Then submit the group again. */
  giveUpCall?(cause: string): void;
  /** Moves traffic time on, when that is the host's time. */
  advance(nowUs: number): void;
  /** For fault injection: a busy unit, or a logger of one. */
  busy(role: Recovery['role']): NodeId | undefined;
}
