import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { FunctionStatus, PlatformStatus } from '@snf/platform';
import { expect } from 'vitest';
import { scratch, snf } from '../../test/support/snf.ts';
import { startLab, type Tenant } from './lab.ts';

export function functionOf({ functions }: PlatformStatus, tenant: Tenant): FunctionStatus {
  return functions.find((found) => found.tenant === `${tenant}`);
}

/** The lab with two tenants, a folder for their platform, and the commands that a user would give. */
export function startTenantLab(skip: (reason: string) => never) {
  const folder = scratch();
  const lab = startLab('tenants', skip);
  const dir = join(folder, 'edge');

  async function command(...args: string[]): Promise<string> {
    const { status, stdout, stderr } = await snf([...args, '--platform', dir], { cwd: folder });
    expect(status, stderr).toBe(0);
    return stdout;
  }

  return {
    ...lab,
    folder,
    dir,
    command,
    platform: (...flags: string[]) => lab.platform(dir, ...flags),
    write: (name: string, text: string) => writeFileSync(join(folder, name), text),

    deploy(name: string, tenant: Tenant, nf: unknown[], ...flags: string[]) {
      writeFileSync(join(folder, `${name}.json`), JSON.stringify({ nf }));
      return command('deploy', name, '--tenant', `${tenant}`, '-c', `${name}.json`, ...flags);
    },

    /** One UDP datagram from the tenant's client. */
    async send(tenant: Tenant, host: string, port: number, text: string) {
      const { status, stderr } = await lab.run(
        `client${tenant}`,
        'bash',
        '-c',
        `printf ${text} >/dev/udp/${host}/${port}`,
      );
      expect(status, stderr).toBe(0);
    },

    usage: () =>
      [...readFileSync(join(dir, 'usage.jsonl'), 'utf8').matchAll(/.*\n/g)].map(([line]) => JSON.parse(line)),
  };
}
