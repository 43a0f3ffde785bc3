// What the parts of the platform expect of each other.

/** The provider's, from the flags of `snf platform` and `snf deploy`. A function's own config cannot raise them. */
export interface Limits {
  readonly units: number;
  readonly memoryBytes: number;
  readonly diskBytes: number;
  readonly logLinesPerSecond: number;
}

/** One versioned JSON text with all that a function needs. The platform stores it, and does not look inside. */
export type FunctionPackage = string;

export interface LogLine {
  readonly level: string;
  readonly msg: string;
  readonly [field: string]: unknown;
}

export interface InstanceOptions {
  readonly name: string;
  readonly tenant: string;
  readonly package: FunctionPackage;
  /** It exists, and is the only folder of DIR that the function may write. */
  readonly stateFolder: string;
  readonly portSocket: string;
  readonly limits: Limits;
  readonly isSandboxed: boolean;
  readonly isMirror: boolean;
  /** Packets must go back with their addresses and ports, as with `--gwlb`. */
  readonly refusesTranslation?: boolean;
  /** For a deploy over an older version, whose flows must outlast its failure: that version's limits. */
  readonly replacedLimits?: Limits;
  /** The service's log and the NFs' own output, rate-limited and bounded. */
  log(line: LogLine): void;
  /** Whole JSON lines, rate-limited and bounded. */
  events(lines: string): void;
}

/** What a running function says of itself: checked numbers only, and no part of the bill. */
export interface FunctionFigures {
  readonly units: number;
  readonly liveFlows: number;
}

/** A function's processes, from one wake to the next sleep. */
export interface Instance {
  /** It takes traffic. Rejects with the function's own error, or after a time limit. */
  readonly ready: Promise<void>;
  /** The cause, such as a limit, once no process of it is left. Never rejects. */
  readonly exited: Promise<string>;
  /** Keeps the flows. If it rejects, the old version runs on. */
  reload(next: FunctionPackage): Promise<void>;
  status(): Promise<FunctionFigures | undefined>;
  /** A drain that saves the flows, and an exit; bounded in time. Rejects if the flows were not saved. */
  sleep(): Promise<void>;
  kill(): Promise<void>;
  /** CPU time of all its processes so far, measured from outside. It keeps its last value after the exit. */
  busyUs(): number;
}

export interface RouteCounts {
  /** Handed to the function, which is what is billed. */
  readonly packetsIn: number;
  readonly bytesIn: number;
  readonly packetsOut: number;
  readonly bytesOut: number;
  readonly discards: Record<string, number>;
}

/** One tenant's traffic. It costs no socket, timer or buffer while its function sleeps. */
export interface Route {
  /** Before an instance starts. The newest connection carries the traffic, so a takeover inside works. */
  listen(path: string): Promise<void>;
  /** Before a sleep. Packets are held and call `onWanted`, as whenever nobody listens; replies still leave. */
  hold(): void;
  /** Once the instance has exited. */
  unlisten(): Promise<void>;
  /** By `performance.now()`. */
  readonly lastPacketMs: number;
  readonly counts: RouteCounts;
  detach(): void;
}

export interface FunctionStatus {
  readonly name: string;
  readonly tenant: string;
  /** `failed` waits to be started again; `damaged` needs an undeploy. */
  readonly state: 'asleep' | 'starting' | 'running' | 'stopping' | 'failed' | 'damaged';
  /** Why it is `failed` or `damaged`. It may be the function's own text. A damaged one's tenant is ''. */
  readonly cause: string | null;
  /** 1 for the first deploy, and one more for each that succeeded. */
  readonly revision: number;
  readonly deployedAt: string;
  readonly limits: Limits;
  /** This and the following counts are since the platform started. */
  readonly traffic: RouteCounts;
  readonly busyUs: number;
  readonly wakes: number;
  readonly crashes: number;
  /** Lines of its log and events that the disk did not take. */
  readonly droppedLogLines: number;
  /** Null unless it runs and answers. */
  readonly figures: FunctionFigures | null;
}

export interface PlatformStatus {
  readonly schema: 1;
  readonly state: 'starting' | 'ready' | 'draining';
  readonly uptimeSeconds: number;
  readonly ingresses: readonly string[];
  readonly isSandboxed: boolean;
  /** Datagrams that reached no function, by cause. */
  readonly discards: Record<string, number>;
  readonly usageWaitingLines: number;
  readonly functions: readonly FunctionStatus[];
}

export interface DeployRequest {
  readonly name: string;
  readonly tenant: string;
  readonly package: FunctionPackage;
  readonly limits: Partial<Limits>;
}

/** What the control socket offers. It checks names, tenants and limits itself; a refusal is a `UsageError`. */
export interface Control {
  deploy(request: DeployRequest): Promise<void>;
  undeploy(name: string): Promise<void>;
  /** Pieces of text, each of whole JSON lines: the log and the events. `signal` ends a follower that waits. */
  logs(name: string, follow: boolean, signal?: AbortSignal): AsyncIterable<string>;
  status(): Promise<PlatformStatus>;
}
