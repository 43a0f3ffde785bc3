import { statSync, writeFileSync } from 'node:fs';
import { causeOf } from '@snf/host';
import type { Limits } from '../types.ts';
import { MAX_FILES, maxProcesses, maxThreads } from './allowance.ts';
import { CpuMeter } from './cpu-meter.ts';
import { NICENESS } from './launch.ts';
import { namelessFiles, type Processes, type ProcessSample } from './processes.ts';
import { diskUse } from './state-folder.ts';

const LOOK_EVERY_MS: number = 200;
/** Going through every process's descriptors costs more than all the rest. */
const LOOKS_PER_SEARCH: number = 10;

export interface Watched {
  readonly firstPid: number;
  readonly processes: Processes;
  readonly stateFolder: string;
  readonly limits: Limits;
}

function megabytes(bytes: number): string {
  return `${Number((bytes / 1e6).toPrecision(4))} MB`;
}

/** Measures a function from outside, and says when it is over a limit. */
export class Watch {
  private readonly watched: Watched;
  private readonly meter: CpuMeter = new CpuMeter();
  private readonly timer: NodeJS.Timeout;
  private looks: number = 0;
  private isSessionLowered: boolean = false;

  constructor(watched: Watched, onExcess: (cause: string) => void) {
    this.watched = watched;
    this.lowerSession();
    this.timer = setInterval(() => {
      this.lowerSession();
      const samples = this.sample();
      const cause = this.processExcess(samples) ?? this.diskExcess(samples);
      if (cause !== undefined) onExcess(cause);
    }, LOOK_EVERY_MS);
  }

  get busyUs(): number {
    return this.meter.busyUs;
  }

  sample(): ProcessSample[] {
    const { processes, limits } = this.watched;
    const samples = processes.sample(4 * maxProcesses(limits));
    this.meter.update(samples);
    return samples;
  }

  stop(): void {
    clearInterval(this.timer);
  }

  /** With autogroups the kernel shares the CPU among sessions, and a process's priority counts only within its own. */
  private lowerSession(): void {
    if (this.isSessionLowered) return;
    try {
      writeFileSync(`/proc/${this.watched.firstPid}/autogroup`, `${NICENESS}`, { flag: 'r+' });
      this.isSessionLowered = true;
    } catch (error) {
      // The kernel takes ten such changes a second from all users but root.
      this.isSessionLowered = (error as NodeJS.ErrnoException).code !== 'EAGAIN';
    }
  }

  private processExcess(samples: readonly ProcessSample[]): string | undefined {
    const { processes, limits } = this.watched;
    const total = (field: 'threads' | 'memoryBytes'): number => samples.reduce((sum, each) => sum + each[field], 0);
    const temporary = processes.temporary();
    if (samples.length > maxProcesses(limits))
      return `it went over its limit of ${maxProcesses(limits)} processes, which follows from its units`;
    if (total('threads') > maxThreads(limits))
      return `it went over its limit of ${maxThreads(limits)} threads, which follows from its units`;
    if (total('memoryBytes') + temporary.bytes > limits.memoryBytes)
      return `it went over its memory limit of ${megabytes(limits.memoryBytes)}`;
    return temporary.files > MAX_FILES ? `it went over its limit of ${MAX_FILES} files in /tmp` : undefined;
  }

  private diskExcess(samples: readonly ProcessSample[]): string | undefined {
    const { stateFolder, limits } = this.watched;
    try {
      const { bytes: namedBytes, files } = diskUse(stateFolder);
      let bytes = namedBytes;
      if (++this.looks % LOOKS_PER_SEARCH === 0) {
        const { dev } = statSync(stateFolder);
        for (const size of new Map(samples.flatMap((each) => namelessFiles(each, dev))).values()) bytes += size;
      }
      if (files > MAX_FILES) return `it went over its disk limit of ${MAX_FILES} files`;
      return bytes > limits.diskBytes ? `it went over its disk limit of ${megabytes(limits.diskBytes)}` : undefined;
    } catch (error) {
      return `its use of the disk cannot be measured: ${causeOf(error)}`;
    }
  }
}
