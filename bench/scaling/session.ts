import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ServiceStatus } from '@snf/service';
import { freeTcpPort, Service } from '../../apps/testbed/system/support/lab-service.ts';
import { snfCommand } from '../peers/snf.ts';
import { WAITING_NF } from './calibrate.ts';
import { Family, interrupted } from './processes.ts';
import { type Load, TimingSender, type Trip } from './sender.ts';

const SAMPLE_EVERY_MS: number = 100;
const ANSWER_LIMIT_MS: number = 10_000;
/** After the load, for the last replies and the return to one unit. */
export const CALM_LIMIT_SECONDS: number = 20;

/** What one fresh service made of one load. */
export interface Session {
  readonly trips: readonly Trip[];
  readonly refused: number;
  readonly peakUnits: number;
  /** How often a unit left those in use while the load lasted. */
  readonly retirements: number;
  /** From the end of the load until one unit is left, with nothing in flight. Infinity if that never came. */
  readonly calmSeconds: number;
}

/** `Service.status` forks curl, which would stall the sender and show as latency. */
export async function statusAt(port: number): Promise<ServiceStatus> {
  const request = get({ host: '127.0.0.1', port, path: '/status', signal: AbortSignal.timeout(ANSWER_LIMIT_MS) });
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  if (response.statusCode !== 200) throw new Error(`/status answered ${response.resume().statusCode}`);
  return (await json(response)) as ServiceStatus;
}

async function observe(sender: TimingSender, load: Load, adminPort: number): Promise<Session> {
  let status = await statusAt(adminPort);
  let peakUnits = status.units.length;
  let retirements = 0;
  let isSending = true;
  const sample = async (): Promise<void> => {
    await sleep(SAMPLE_EVERY_MS);
    const before = status.units;
    status = await statusAt(adminPort);
    peakUnits = Math.max(peakUnits, status.units.length);
    if (isSending) retirements += before.filter(({ id }) => !status.units.some((unit) => unit.id === id)).length;
  };
  const sampleWhileSending = async (): Promise<void> => {
    while (isSending) await sample();
  };
  const sending = sender.send(load).finally((): void => {
    isSending = false;
  });
  // Both end before either's failure is raised, so nothing is sent to a port that the service has left.
  for (const outcome of await Promise.allSettled([sending, sampleWhileSending()])) {
    if (outcome.status === 'rejected') throw outcome.reason;
  }

  const sinceLoadSeconds = (): number => sender.elapsedMs / 1000 - load.seconds;
  const isCalm = (): boolean => status.inFlight === 0 && status.units.length <= 1;
  do await sample();
  while (!isCalm() && sinceLoadSeconds() < CALM_LIMIT_SECONDS);
  const calmSeconds = isCalm() ? sinceLoadSeconds() : Infinity;
  return { trips: sender.trips, refused: status.counters.packets.refused, peakUnits, retirements, calmSeconds };
}

/** Starts `snf serve` with the waiting NF and no setting, and offers the load as soon as it is ready. */
export async function serve(load: Load): Promise<Session> {
  const adminPort = await freeTcpPort();
  interrupted.throwIfAborted();
  const sender = await TimingSender.open();
  const service = new Service(snfCommand('serve', WAITING_NF, ...sender.flags), adminPort);
  const family = new Family(service.program.child);
  try {
    await service.ready();
    return await observe(sender, load, adminPort);
  } finally {
    sender.close();
    await service.stop().finally(() => family.end());
  }
}
