// The commands that change a platform's functions.
import { RunError, UsageError } from '@snf/host';
import { checkLimits, checkName, checkTenant } from '@snf/platform/checks';
import { ControlClient } from '@snf/platform/control/client';
import type { PackFlags } from '../platform/pack.ts';
import { plainText } from '../run/terminal/plain-text.ts';
import { print } from '../run/terminal/streams.ts';
import { type LimitFlags, limitsOf } from './limit-flags.ts';

interface DeployFlags extends PackFlags, LimitFlags {
  tenant: string;
}

/** The text is partly a tenant's. Its later lines are indented, so that none passes for one of ours. */
function withPlainMessage(error: unknown): never {
  const message = plainText(error instanceof Error ? error.message : String(error)).replace(/\n */g, '\n    ');
  throw error instanceof UsageError ? new UsageError(message) : new RunError(message);
}

export async function deploy(name: string, flags: DeployFlags): Promise<number> {
  const client = new ControlClient(flags.platform);
  const request = { name: checkName(name), tenant: checkTenant(flags.tenant), limits: checkLimits(limitsOf(flags)) };
  const { packFunction } = await import('../platform/pack.ts');
  await packFunction(flags)
    .then((text) => client.deploy({ ...request, package: text }))
    .catch(withPlainMessage);
  await print(`${name} takes the traffic of tenant ${request.tenant}\n`);
  return 0;
}

export async function undeploy(name: string, { platform }: { platform: string }): Promise<number> {
  await new ControlClient(platform).undeploy(name).catch(withPlainMessage);
  await print(`${name} is undeployed\n`);
  return 0;
}
