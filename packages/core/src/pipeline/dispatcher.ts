import type { PacketView } from '@snf/packet/internal';
import type { NodeId, Recovery } from '../wire/control.ts';
import type { Role } from '../wire/message.ts';
import type { Work } from '../wire/work.ts';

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
