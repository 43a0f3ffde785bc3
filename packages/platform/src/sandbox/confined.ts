import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { within } from '@snf/host';
import type { InstanceOptions } from '../types.ts';
import { Channel } from './channel.ts';
import { type Launch, launchBare, launchSandboxed, pipeOf } from './launch.ts';
import { plainText, readLines } from './lines.ts';
import { Output } from './output.ts';
import { Descendants, killProcess, type Processes, SandboxProcesses } from './processes.ts';
import { CONTROL_FD, EVENTS_FD, LOG_FD } from './protocol.ts';
import { Watch } from './watch.ts';

const LAST_WORDS_MS: number = 1000;
const GONE_POLL_MS: number = 5;

/** The inner program and all that it starts, held to the function's limits. */
export class Confined {
  readonly channel: Channel;
  readonly paths: Launch['paths'];
  readonly exited: Promise<string>;

  private readonly options: InstanceOptions;
  private readonly launch: Launch;
  private readonly output: Output;
  private processes: Processes | undefined = undefined;
  private watch: Watch | undefined = undefined;
  private cause: string | undefined = undefined;

  constructor(options: InstanceOptions, bundle: string) {
    this.options = options;
    this.launch = (options.isSandboxed ? launchSandboxed : launchBare)(options, bundle);
    this.paths = this.launch.paths;
    const { child } = this.launch;
    const output = new Output(options);
    this.output = output;
    this.channel = new Channel(pipeOf(child, CONTROL_FD), (cause) => this.end(cause));
    readLines(pipeOf(child, 1), (line) => output.handlePrinted('stdout', line));
    readLines(pipeOf(child, 2), (line) => output.handlePrinted('stderr', line));
    readLines(pipeOf(child, LOG_FD), (line) => output.handleLogged(line));
    readLines(pipeOf(child, EVENTS_FD), (line) => output.handleEvent(line));
    this.exited = this.awaitExit();
  }

  get busyUs(): number {
    return this.watch?.busyUs ?? 0;
  }

  private get isRunning(): boolean {
    const { exitCode, signalCode } = this.launch.child;
    return exitCode === null && signalCode === null;
  }

  /** Once this resolves, the program may be given the function's code. */
  async secure(): Promise<void> {
    const { stateFolder, limits, isSandboxed } = this.options;
    const firstPid = await this.launch.firstPid;
    if (firstPid === undefined) throw new Error(await this.exited);
    await this.launch.confine(firstPid);
    await this.channel.ask({ type: 'greet' });
    if (!this.isRunning || this.cause !== undefined) throw new Error(await this.exited);
    const processes = isSandboxed ? new SandboxProcesses(firstPid) : new Descendants(firstPid);
    this.processes = processes;
    if (processes instanceof SandboxProcesses) processes.checkPowerless();
    this.watch = new Watch({ firstPid, processes, stateFolder, limits }, (cause) => this.end(cause));
  }

  /** The first cause counts. */
  end(cause: string): void {
    if (this.cause !== undefined) return;
    this.cause = cause;
    if (!this.isRunning) return;
    this.watch?.sample();
    void this.launch.firstPid.then((pid) => {
      if (pid === undefined) this.launch.child.kill('SIGKILL');
      else if (this.isRunning) killProcess(pid);
    });
  }

  private async awaitExit(): Promise<string> {
    const { child } = this.launch;
    const closed = new Promise((resolve) => child.on('close', resolve));
    const [status, signal] = await once(child, 'exit');
    this.watch?.stop();
    this.processes?.killStrays();
    while (this.watch?.sample().some(({ isAlive }) => isAlive)) {
      await delay(GONE_POLL_MS);
      this.processes?.killStrays();
    }
    this.processes?.close();
    await within(LAST_WORDS_MS, closed).catch(() => {});
    for (const pipe of child.stdio) pipe?.destroy();
    this.output.flush();
    // Before the greeting, only bubblewrap or Node can have spoken.
    const words = this.watch === undefined && this.output.lastError ? `: ${plainText(this.output.lastError)}` : '';
    this.cause ??= `${signal === null ? `it exited with status ${status}` : `it was ended by ${signal}`}${words}`;
    this.channel.close(this.cause);
    return this.cause;
  }
}
