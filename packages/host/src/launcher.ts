import type { NodeId } from '@snf/core';
import type { ProcessRole, Ticket } from './notes.ts';

export interface Launch {
  readonly role: ProcessRole;
  /** The unit that a logger serves, or the process's own id. */
  readonly unit: NodeId;
  readonly ticket: Ticket;
  /** These become a child's descriptors from 3 on. */
  readonly fds?: readonly number[];
  /** Whether it may meet a certificate. */
  readonly speaksTls?: boolean;
}

/** Starts and stops a supervisor's processes. */
export interface Launcher {
  start(launch: Launch): void;
  /** A pid, or a pod's name. */
  placeOf(id: NodeId): string;
  /** Whether a process that is starting has got on since the last call. Undefined where that cannot be seen. */
  isActive?(id: NodeId): boolean | undefined;
  /** Whether it is known that the process will never run again, though its links may still stand. */
  isEnding?(id: NodeId): boolean;
  /** `handleExit` follows, but not within this call. */
  stop(id: NodeId): void;
  close(): Promise<void>;
}

export interface LauncherListener {
  /** For a process that waits to be dialled. */
  handleAddress(id: NodeId, address: string): void;
  handleExit(id: NodeId): void;
}

/** A place where processes outlive their supervisor, which therefore dials them. */
export interface Site {
  /** The supervisor's id, which no earlier one has had. */
  readonly id: NodeId;
  readonly secret: Uint8Array;
  /** Where other processes can reach the supervisor. Default: loopback. */
  readonly host?: string;
  handleRefusal(address: string, cause: string): void;
}
