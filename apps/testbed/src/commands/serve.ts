import { isDeepStrictEqual } from 'node:util';
import { loggersPerUnit } from '@snf/core';
import { causeOf, UsageError } from '@snf/host';
import type { Endpoint } from '@snf/packet/internal';
import type { Ingress } from '@snf/ports';
import type { Log } from '@snf/service';
import { adminStatus, startAdminServer, summaryOf } from '@snf/service/admin';
import { hasLosses } from '@snf/service/monitoring';
import type { Records } from '@snf/service/records';
import { StateFolder } from '@snf/service/state';
import { loadPlan } from '../config/load.ts';
import type { ConfigFlags, Plan } from '../config/plan.ts';
import { loadChain } from '../config/plugins/load-chain.ts';
import { EveLines } from '../run/eve-lines.ts';
import { onStopSignal } from '../run/interrupt.ts';
import { claimStdout } from '../run/sink.ts';
import { print } from '../run/terminal/streams.ts';
import { checkGwlbChain, checkIngressFlags, type IngressFlags, openIngresses } from '../serve/ingresses.ts';
import { LocalService } from '../serve/local-service.ts';
import { createLog } from '../serve/log.ts';
import { openRecords, type RecordFlags } from '../serve/open-records.ts';
import { tryChainAside } from '../serve/reload/chain-thread.ts';
import { Reloader } from '../serve/reloader.ts';
import { nameOf, type Service, type ServiceOptions } from '../serve/service.ts';

interface ServeFlags extends ConfigFlags, IngressFlags, RecordFlags {
  admin?: Endpoint;
  kubernetes?: boolean;
  state?: string;
  json?: boolean;
}

/** The chain is set up here first, so that one that cannot run never reaches a unit. */
async function loadLivePlan(flags: ServeFlags, log: Log, tryChain: typeof tryChainAside = loadChain): Promise<Plan> {
  const plan = await loadPlan({ configPath: flags.config, nf: flags.nf, sets: flags.set ?? [] });
  if (plan.stateTransfer === 'external')
    throw new UsageError('stateTransfer: "external" is a baseline for snf run; serve does not take it');
  if (plan.clock === 'none') throw new UsageError('clock: "none" corrupts state, so only the simulator takes it');
  const isMirror = flags.mirror === true || (flags.vxlan ?? flags.geneve ?? flags.tun) === undefined;
  const chain = await tryChain(
    plan.nfs,
    { isMirror, seed: plan.seed, maxStateBytes: plan.flows.maxStateBytes },
    plan.places,
  );
  if (flags.gwlb) checkGwlbChain(chain);
  for (const warning of chain.warnings) log.warn({}, warning);
  return { ...plan, isMirror };
}

async function reloadPlan(first: Plan, flags: ServeFlags, eveLines: EveLines | undefined, log: Log): Promise<Plan> {
  const plan = await loadLivePlan(flags, log, tryChainAside);
  eveLines?.follow(plan);
  const settings = Object.keys(plan.written).filter(
    (key) => key !== 'nf' && !isDeepStrictEqual(plan.written[key], first.written[key]),
  );
  if (settings.length > 0) log.warn({ settings }, 'a reload changes only NFs; these settings need a restart');
  return plan;
}

/** Whether all usage is on disk. What is not goes into the log, from where it can be copied. */
async function closeRecords({ events, eve, usage }: Records, log: Log): Promise<boolean> {
  const [unwritten = []] = await Promise.all([usage?.close(), events?.close(), eve?.close()]);
  if (unwritten.length > 0) log.error({ usage: unwritten }, 'this usage could not be written');
  return unwritten.length === 0;
}

async function openState(
  { state, kubernetes }: ServeFlags,
  plan: Plan,
  ingresses: readonly Ingress[],
  log: Log,
): Promise<StateFolder | undefined> {
  if (state === undefined) return undefined;
  if (state === '') throw new UsageError('--state needs the path of a folder');
  if (kubernetes)
    throw new UsageError('--state needs a folder that all controllers share, and cannot go with --kubernetes');
  if (loggersPerUnit(plan) === 0)
    throw new UsageError('--state saves what the loggers hold, and cannot go with recovery: none');
  const nfs = plan.nfs.map(({ name }) => name);
  return StateFolder.open(state, { ingresses: ingresses.map(nameOf), nfs, maxFlows: plan.flows.max, log });
}

async function createService(flags: ServeFlags, options: ServiceOptions, reloader: Reloader): Promise<Service> {
  if (!flags.kubernetes) return new LocalService(options);
  return (await import('../serve/pod-service.ts')).PodService.create(options, reloader);
}

export async function serve(flags: ServeFlags): Promise<number> {
  const { log, release } = createLog();
  const eveLines = flags.eve === undefined ? undefined : new EveLines();
  const reloader = new Reloader(() => reloadPlan(plan, flags, eveLines, log), log);
  process.on('SIGHUP', () => reloader.request());
  checkIngressFlags(flags);
  if (
    flags.kubernetes &&
    ((flags.tun ?? flags.interface) !== undefined || [...(flags.vxlan ?? []), ...(flags.geneve ?? [])].length > 1)
  )
    throw new UsageError('--kubernetes takes one --vxlan or one --geneve; install the chart again for another');
  claimStdout(flags);
  const plan: Plan = await loadLivePlan(flags, log);
  eveLines?.follow(plan);
  const stopped = new Promise<NodeJS.Signals>(onStopSignal);
  const points = await openIngresses(flags);
  const folder = await openState(flags, plan, points, log);
  const records = openRecords(flags, plan.inputFiles, log);
  const service = await createService(
    flags,
    {
      plan,
      ingresses: points,
      folder,
      outputs: {
        log,
        wantsEvents: records.events !== undefined || records.eve !== undefined,
        events(lines: string): void {
          records.events?.write(lines);
          records.eve?.write(eveLines?.of(lines) ?? '');
        },
        usage: (entries) => records.usage?.add(entries),
      },
    },
    reloader,
  );
  const admin = await startAdminServer(flags.admin, service, records, log);
  // Pods may take long to come, and the log says why.
  if (flags.kubernetes) release();
  await Promise.race([service.start(), ...(flags.kubernetes ? [stopped] : [])]);
  release();
  const { ingresses, nfs } = await service.status(0);
  if (service.state === 'ready') log.info({ ingresses, nfs, admin: admin?.address }, 'ready');
  reloader.start(service);

  let hasFailed = false;
  function fail(error: unknown): void {
    hasFailed = true;
    log.error({ cause: causeOf(error) }, 'the service cannot go on');
  }
  await Promise.race([stopped, service.failed]).then((signal) => log.info({ signal }, 'draining'), fail);
  await Promise.race([reloader.stop(), service.failed]).catch(() => {});
  await service.drain().catch(fail);
  await folder?.close().catch((error) => {
    hasFailed = true;
    log.error({ cause: causeOf(error) }, 'the flows were not saved; the next start resumes from the last checkpoint');
  });
  const isBilled = await closeRecords(records, log);
  admin?.close();
  const last = await adminStatus(service, records, 0);
  const { packets, unsent, counters, ticks, flowsReset, sharedResets } = last.counters;
  log.info({ packets, unsent, counters, ticks, flowsReset, sharedResets, events: last.events }, 'stopped');
  if (flags.json) await print(`${JSON.stringify(summaryOf(last))}\n`);
  const status = hasFailed || !isBilled || hasLosses(last.counters) ? 1 : 0;
  // Events that a stalled reader left behind are counted as dropped; the usual last flush would wait for it for ever.
  if (process.stdout.writableLength > 0) await print('', 'stderr').then(() => process.exit(status));
  return status;
}
