import type { Recovery } from '../wire/control.ts';

export interface PacketCounts {
  in: number;
  out: number;
  /** Made by NFs. They are not in `out`. */
  sent: number;
  /** By an NF. */
  dropped: number;
  /** By a limit, or as an IP packet that cannot be read. */
  refused: number;
  nfErrors: number;
  lost: number;
  /** Splits the four counts above by name. */
  causes: Record<string, number>;
}

export interface NfUsage {
  nf: string;
  packets: number;
  bytes: number;
}

export interface NfCost {
  nf: string;
  /** The time that it ran or waited of its own accord, without any wait for a core. */
  busyUs: number;
  /** That time for each packet that it saw. */
  packetUs: number;
}

export interface Latency {
  kind: 'measured' | 'modelled';
  p50: number;
  p75: number;
  p99: number;
}

/** What a run came to. */
export interface Summary {
  schema: 1;
  engine: string;
  packets: PacketCounts;
  /** The packets that NFs made or rejections called for, and that a bound kept from being sent, by cause. */
  unsent: Record<string, number>;
  /** What the NFs counted with `ctx.count`, by `NF.name`. */
  counters: Record<string, number>;
  /** Calls of `tickFlow`. Only a service that falls behind skips any. */
  ticks: { fired: number; failed: number; skipped: number };
  bytes: { in: number; out: number };
  /** Frames that no NF saw. They pass unchanged, and count in `packets.out`; malformed ones only an empty chain. */
  bypassed: { nonIp: number; malformed: number };
  flows: number;
  /** Flows that started afresh because every copy of their state was lost. */
  flowsReset: number;
  /** Flows that were never answered, and gave way in a full table. */
  flowsEvicted: number;
  flowlets: number;
  usage: NfUsage[];
  /** Measured, so null in the simulator. */
  costs: NfCost[] | null;
  /** Over the 100 ms epochs that had traffic. */
  units: { peak: number; mean: number; ideal: number };
  state: { moves: number; ready: number; pulled: number };
  latencyUs: Latency | null;
  recoveries: Recovery[];
  seconds: { total: number; processing: number };
}
