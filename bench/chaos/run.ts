import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ServiceStatus } from '@snf/service';
import { Service } from '../../apps/testbed/system/support/lab-service.ts';
import { heading, row } from '../paper/table.ts';
import { snfCommand } from '../peers/snf.ts';
import { Family, interrupted } from '../scaling/processes.ts';
import type { TimingSender } from '../scaling/sender.ts';
import { statusAt } from '../scaling/session.ts';
import { type Fault, faultOf, TARGETS, targetOf } from './faults.ts';
import { type Check, countedTotal, Ledger } from './ledger.ts';
import { MemoryWatch } from './memory.ts';

/** Relative to the repository's root, where npm runs the benchmarks. */
const COUNTING_NF: string = 'bench/chaos/counting.ts';
const LOOK_EVERY_MS: number = 50;
const RECOVERY_LIMIT_SECONDS: number = 40;
/** Every flow has state before the first fault. */
const CALM_START_MS: number = 2000;
/** No fault starts in the last seconds, so that traffic shows its end. */
const CALM_END_MS: number = 5000;
/** A sound leader holds no packet for longer: the bounds on overload are shorter. */
const INSIDE_LEADER_MS: number = 1000;

export interface ChaosPlan {
  readonly folder: string;
  readonly seed: number;
  readonly seconds: number;
  readonly flows: number;
  readonly packetsPerSecond: number;
}

function leaderOf({ processes }: ServiceStatus): number | undefined {
  return processes.find(({ isLeader }) => isLeader)?.id;
}

function isWhole({ state, outage, processes }: ServiceStatus): boolean {
  return (
    state === 'ready' &&
    outage === null &&
    TARGETS.every((target) => processes.some((each) => targetOf(each) === target))
  );
}

/** One service under traffic and one fault at a time: each waits until the service is whole and answers again. */
export class ChaosRun {
  readonly service: Service;
  private readonly plan: ChaosPlan;
  private readonly sender: TimingSender;
  private readonly adminPort: number;
  private readonly family: Family;
  private readonly ledger: Ledger;
  private readonly memory: MemoryWatch = new MemoryWatch();
  private isSending: boolean = true;

  constructor(plan: ChaosPlan, sender: TimingSender, adminPort: number) {
    this.plan = plan;
    this.sender = sender;
    this.adminPort = adminPort;
    this.ledger = new Ledger(Math.round(plan.seconds * plan.packetsPerSecond));
    sender.onReply = (packet, reply) => this.ledger.hear(packet, sender.trips[packet].flow, reply);
    // With two units in use, state moves between them.
    const flags = ['--nf', `nat,${this.writeNf(0)}`, '--set', 'units.min=2', ...sender.flags];
    this.service = new Service(snfCommand('serve', ...flags), adminPort);
    this.family = new Family(this.service.program.child);
  }

  async run(): Promise<Check[]> {
    const { sender, ledger, service } = this;
    const { seconds, packetsPerSecond, flows } = this.plan;
    await service.ready();
    await this.until('be whole', isWhole);
    const sending = sender.send({ seconds, packetsPerSecond, flowOf: (packet) => packet % flows }).finally((): void => {
      this.isSending = false;
    });
    await Promise.all([sending, this.injectFaults()]);
    this.memory.stop();
    const isBack = (): boolean => ledger.newest === sender.trips.length - 1;
    const { counters } = await this.until(
      'finish its packets',
      ({ inFlight }) => inFlight === 0 && (isBack() || sender.elapsedMs > seconds * 1000 + CALM_END_MS),
    );
    await service.stop();
    const { status } = await service.program.done;
    const hasLost = counters.packets.lost + counters.flowsReset > 0;
    return [
      ...ledger.check(sender.trips, counters),
      {
        name: 'Only a leader that was killed or frozen was replaced',
        found: `${counters.recoveries.controller} takeovers, ${ledger.outages.length} of them provoked`,
        holds: counters.recoveries.controller === ledger.outages.length,
      },
      { name: 'The service drains', found: `exit status ${status}`, holds: status === 0 || (hasLost && status === 1) },
      ...this.memory.check(),
    ];
  }

  async end(): Promise<void> {
    this.isSending = false;
    this.memory.stop();
    this.sender.close();
    await this.service.stop().finally(() => this.family.end());
  }

  /** Each version is new code. Returns its path. */
  private writeNf(version: number): string {
    const path = join(this.plan.folder, 'counting.ts');
    const source = JSON.stringify(resolve(COUNTING_NF));
    writeFileSync(path, `export { default } from ${source};\nexport const version = ${version};\n`);
    return path;
  }

  private async injectFaults(): Promise<void> {
    const { sender, plan } = this;
    const totalMs = plan.seconds * 1000;
    heading('Faults', 'At', 'Fault', 'Whole after', 'Unanswered', 'Counted', 'Flows reset');
    await sleep(CALM_START_MS);
    for (let number = 1; this.isSending && sender.elapsedMs < totalMs - CALM_END_MS; number++) {
      await this.suffer(faultOf(plan.seed, number, sender.elapsedMs / totalMs), number);
    }
  }

  private async suffer(fault: Fault, number: number): Promise<void> {
    const { sender, ledger } = this;
    const before = await this.until('stay whole', isWhole);
    const [startMs, firstPacket] = [sender.elapsedMs, sender.trips.length];
    const name = fault.kind === 'reload' ? await this.reload(before, number) : await this.strike(fault, before);
    const nextPacket = sender.trips.length;
    const isAnswering = (): boolean => ledger.newest >= nextPacket || !this.isSending;
    await this.until(`recover from fault ${number} (${name})`, (status) => isWhole(status) && isAnswering());
    const [endMs, endPacket] = [sender.elapsedMs, sender.trips.length];
    await sleep(fault.pauseMs);
    const after = await this.until('stay whole', isWhole);
    if (fault.kind !== 'reload' && fault.target === 'leader' && leaderOf(after) !== leaderOf(before)) {
      const back = sender.trips.slice(nextPacket).find(({ returnedMs }) => returnedMs !== Infinity);
      ledger.outages.push({ fromMs: startMs - INSIDE_LEADER_MS, toMs: back?.sentMs ?? endMs });
    }
    row(
      `${(startMs / 1000).toFixed(1)} s`,
      name,
      `${((endMs - startMs) / 1000).toFixed(2)} s`,
      sender.trips.slice(firstPacket, endPacket).filter(({ returnedMs }) => returnedMs === Infinity).length,
      countedTotal(after.counters) - countedTotal(before.counters),
      after.counters.flowsReset - before.counters.flowsReset,
    );
  }

  private async reload(before: ServiceStatus, version: number): Promise<string> {
    this.writeNf(version);
    this.service.program.child.kill('SIGHUP');
    await this.until('reload', ({ reloads }) => {
      if (reloads.failed > 0) throw new Error('a reload failed');
      return reloads.done > before.reloads.done;
    });
    return 'reload';
  }

  private async strike(fault: Fault, before: ServiceStatus): Promise<string> {
    const { id, place } = fault.victimAmong(before.processes);
    const victim = `${fault.target} ${id}`;
    if (fault.kind === 'kill') {
      this.family.signal(Number(place), 'SIGKILL');
      await this.until(`notice the death of ${victim}`, ({ processes }) => processes.every((each) => each.id !== id));
      return `kill ${victim}`;
    }
    this.family.signal(Number(place), 'SIGSTOP');
    await sleep(fault.freezeMs);
    this.family.signal(Number(place), 'SIGCONT');
    return `freeze ${victim} for ${fault.freezeMs} ms`;
  }

  private async until(what: string, holds: (status: ServiceStatus) => boolean): Promise<ServiceStatus> {
    const { child } = this.service.program;
    const deadlineMs = performance.now() + RECOVERY_LIMIT_SECONDS * 1000;
    while (performance.now() < deadlineMs) {
      interrupted.throwIfAborted();
      const status = await statusAt(this.adminPort).catch((error: Error) => {
        throw new Error(`the service gave no status when it was to ${what}: ${error.message}`);
      });
      const workers = status.processes.map((each) => [`${targetOf(each)} ${each.id}`, Number(each.place)] as const);
      this.memory.watch(new Map([['snf', child.pid as number], ...workers]));
      if (holds(status)) return status;
      await sleep(LOOK_EVERY_MS);
    }
    throw new Error(`the service did not ${what} within ${RECOVERY_LIMIT_SECONDS} s`);
  }
}
