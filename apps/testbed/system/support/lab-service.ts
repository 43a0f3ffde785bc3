import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ServiceStatus } from '@snf/service';

/** Starts a program, and gathers what it prints. */
export function launch([program, ...args]: string[]) {
  const child = spawn(program, args);
  const printed = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const) {
    child[name].setEncoding('utf8').on('data', (text) => {
      printed[name] += text;
    });
  }
  child.stdin.on('error', () => {});
  const done = once(child, 'close').then(([status]) => ({ status: status as number | null, ...printed }));
  async function stop(signal: NodeJS.Signals) {
    child.kill(signal);
    await done;
  }
  return { child, done, stop, stdout: () => printed.stdout, stderr: () => printed.stderr };
}

export async function freeTcpPort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** `snf serve` or `snf platform`, seen through its admin server. The benchmarks use it too, so it needs no test runner. */
export class Service<Status = ServiceStatus> {
  readonly program: ReturnType<typeof launch>;
  readonly #admin: string;
  readonly #enter: string[];

  /** `enter` is the command that runs another in the service's network namespace. */
  constructor(command: string[], adminPort: number, enter: string[] = []) {
    this.#admin = `127.0.0.1:${adminPort}`;
    this.#enter = enter;
    this.program = launch([...enter, ...command, '--admin', this.#admin]);
  }

  #ask(path: string) {
    const url = `http://${this.#admin}${path}`;
    return launch([...this.#enter, 'curl', '-sSf', '--noproxy', '*', '--max-time', '5', url]).done;
  }

  async get(path: string): Promise<string> {
    const { status, stdout, stderr } = await this.#ask(path);
    if (status !== 0) throw new Error(`GET ${path}: ${stderr}${this.program.stderr()}`);
    return stdout;
  }

  async status(): Promise<Status> {
    return JSON.parse(await this.get('/status'));
  }

  ready(): Promise<true> {
    return this.#poll('/readyz', async () => (await this.#ask('/readyz')).status === 0 || undefined);
  }

  /** The first status that `holds`. `meanwhile` runs before each look. */
  until(what: string, holds: (status: Status) => boolean, meanwhile?: () => unknown): Promise<Status> {
    return this.#poll(what, async () => {
      await meanwhile?.();
      const status = await this.status();
      return holds(status) ? status : undefined;
    });
  }

  async #poll<T>(what: string, look: () => Promise<T | undefined>): Promise<T> {
    const deadlineMs = performance.now() + 30_000;
    const { child, stderr } = this.program;
    while (child.exitCode === null && child.signalCode === null) {
      const found = await look();
      if (found) return found;
      if (performance.now() > deadlineMs) throw new Error(`Timed out waiting for ${what}\n${stderr()}`);
      await sleep(20);
    }
    throw new Error(`snf ended before ${what}\n${stderr()}`);
  }

  /** Lets it drain, and kills it if it will not. */
  async stop(): Promise<void> {
    const timer = setTimeout(() => this.program.child.kill('SIGKILL'), 15_000);
    await this.program.stop('SIGTERM');
    clearTimeout(timer);
  }
}
