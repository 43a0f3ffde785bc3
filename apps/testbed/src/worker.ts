// The entry of every process that snf starts. Its first argument names its role, for whoever reads `ps`.

import { isMainThread } from 'node:worker_threads';
import type { Facilities, Program, Programs, UnitSetup } from '@snf/host';
import { Host, TICKET_VARIABLE, type Ticket } from '@snf/host/worker';
import type { RelaySetup } from './run/engines/relay-program.ts';
import type { ChainSpec } from './run/supervise.ts';
import { WATCHDOG_PATH } from './run/watchdog-path.ts';
import type { LiveSetup } from './serve/live-program.ts';

/** Each is imported on demand, so that a process parses only what it runs. */
const programs: Programs = {
  watchdogPath: WATCHDOG_PATH,
  async createUnit(setup: UnitSetup, host: Facilities): Promise<Program> {
    const spec = setup.chain as ChainSpec;
    const chain = await (await import('./config/plugins/load-chain.ts')).loadChain(spec.nfs, spec);
    return (await import('@snf/host/unit')).unitProgram(setup, host, chain);
  },
  createController: async (setup: RelaySetup | LiveSetup, host: Facilities) =>
    setup.kind === 'relay'
      ? (await import('./run/engines/relay-program.ts')).relayProgram(setup, host)
      : (await import('./serve/live-program.ts')).liveProgram(setup, host),
};

const ticket: string | undefined = process.env[TICKET_VARIABLE];
// Whatever an NF starts must not inherit the secret.
delete process.env[TICKET_VARIABLE];
if (!isMainThread) await (await import('./serve/reload/thread-main.ts')).serveChain();
else if (ticket !== undefined) await new Host(JSON.parse(ticket) as Ticket, { programs }).start();
else if (process.env.SNF_POD_IP !== undefined)
  await (await import('@snf/host/pod')).runPod(process.argv[2], process.argv[3], programs);
else {
  console.error('This program is started by snf, and not by hand.');
  process.exit(2);
}
