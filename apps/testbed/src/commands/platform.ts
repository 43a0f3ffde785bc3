import { availableParallelism } from 'node:os';
import { causeOf, UsageError } from '@snf/host';
import type { Endpoint } from '@snf/packet/internal';
import { startPlatformAdmin } from '@snf/platform/admin';
import { checkLimits } from '@snf/platform/checks';
import { serveControl } from '@snf/platform/control/server';
import { DEFAULT_LIMITS } from '@snf/platform/default-limits';
import { PlatformFolder } from '@snf/platform/folder/platform-folder';
import { Platform } from '@snf/platform/lifecycle/platform';
import { Router } from '@snf/platform/route/router';
import { checkSandbox } from '@snf/platform/sandbox/bubblewrap';
import { startInstance } from '@snf/platform/sandbox/instance';
import { onStopSignal } from '../run/interrupt.ts';
import { checkIngressFlags, type IngressFlags, openIngresses } from '../serve/ingresses.ts';
import { createLog } from '../serve/log.ts';
import { nameOf } from '../serve/service.ts';
import { type LimitFlags, limitsOf } from './limit-flags.ts';

/** With less, a function could fall asleep before it has read the packet that woke it. */
const MIN_SLEEP_AFTER_US: number = 100_000;

interface PlatformFlags extends IngressFlags, LimitFlags {
  admin?: Endpoint;
  /** In microseconds. */
  sleepAfter: number;
  sandbox: boolean;
}

export async function platform(dir: string, flags: PlatformFlags): Promise<number> {
  const { log, release } = createLog();
  process.on('SIGHUP', () => log.info({}, 'SIGHUP changes nothing; snf deploy reloads a function'));
  if ((flags.vxlan ?? flags.geneve) === undefined)
    throw new UsageError('say where traffic arrives: --vxlan ADDR:PORT or --geneve ADDR:PORT');
  checkIngressFlags(flags);
  if (flags.sleepAfter < MIN_SLEEP_AFTER_US) throw new UsageError('--sleep-after must be 100ms or more');
  const limits = { ...DEFAULT_LIMITS, ...checkLimits(limitsOf(flags)) };
  const isSandboxed = flags.sandbox;
  if (isSandboxed) checkSandbox();
  else log.warn({}, '--no-sandbox: every function can do all that this user can');
  const stopped = new Promise<NodeJS.Signals>(onStopSignal);
  const folder = await PlatformFolder.open(dir, log);
  const points = await openIngresses(flags);
  const ingresses = points.map(nameOf);
  const router = await Router.open(points, { warn: (message) => log.warn({}, message) }, folder.secret).catch(
    (error) => {
      throw new UsageError(causeOf(error));
    },
  );
  const functions = new Platform({
    folder,
    log,
    limits,
    ingresses,
    isSandboxed,
    hasEndpointIds: flags.gwlb === true,
    sleepAfterMs: flags.sleepAfter / 1000,
    maxStarts: Math.max(2, availableParallelism()),
    attach: (tenant, onWanted) => router.attach(tenant, onWanted),
    discards: () => router.discards(),
    startInstance: (options) =>
      startInstance({ ...options, isSandboxed, isMirror: flags.mirror === true, refusesTranslation: flags.gwlb }),
  });
  const admin = await startPlatformAdmin(flags.admin, functions, log);
  await functions.start();
  const control = await serveControl(folder.path, functions);
  release();
  log.info({ ingresses, functions: functions.functionCount, admin: admin?.address }, 'ready');

  log.info({ signal: await stopped }, 'draining');
  const isWhole = await functions.drain();
  await control.close();
  await router.close();
  admin?.close();
  folder.close();
  log.info({ discards: router.discards() }, 'stopped');
  return isWhole ? 0 : 1;
}
