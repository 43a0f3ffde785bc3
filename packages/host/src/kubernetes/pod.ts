import { createServer } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import { causeOf } from '../errors.ts';
import { Host, type HostOptions } from '../host.ts';
import type { Programs } from '../program.ts';
import { apiCauseOf, connectApi } from './api.ts';
import { Election } from './election.ts';
import {
  HEALTH_PORT,
  idFromUid,
  MESH_PORT,
  refusalWarning,
  secretFromKeyFile,
  sparingly,
  variable,
} from './environment.ts';

/** What a controller that holds the Lease tells its owner. */
export interface Elected {
  readonly type: 'elected';
  readonly term: number;
}

const HAND_OVER_LIMIT_MS: number = 3000;

const warn: (message: string) => void = sparingly((message) => console.error(message));

async function startHost(id: number, programs: Programs, handleReady?: () => void): Promise<Host> {
  let isReady = false;
  const options: HostOptions = {
    programs,
    handleReady(): void {
      isReady = true;
      handleReady?.();
    },
    handleRefusal: (address, cause) => warn(refusalWarning(address, cause)),
  };
  const secret = secretFromKeyFile(variable('KEY_FILE')).toString('hex');
  const host = new Host({ id, secret, contact: { host: variable('POD_IP'), port: MESH_PORT } }, options);
  createServer(({ url }, response) => response.writeHead(url === '/readyz' && !isReady ? 503 : 200).end()).listen(
    HEALTH_PORT,
  );
  await host.start();
  return host;
}

/** It bids for the Lease once it is set up, and tells each manager that calls whether it has won. */
async function runController(programs: Programs): Promise<void> {
  const election = new Election(await connectApi(), variable('POD_NAME'), (error) =>
    warn(`cannot use the Lease: ${apiCauseOf(error)}`),
  );
  let term: number | undefined;
  let hasBid = false;
  let isLeaving = false;
  const announce = (): unknown => term !== undefined && host.tell({ type: 'elected', term } satisfies Elected);
  async function lead(): Promise<void> {
    term = await election.win();
    if (term === undefined) return;
    announce();
    await election.hold();
    if (isLeaving) return;
    console.error('This controller could not renew its Lease, so it stops leading.');
    process.exit(1);
  }
  const host: Host = await startHost(idFromUid(variable('POD_UID')), programs, () => {
    if (!hasBid) void lead();
    hasBid = true;
    announce();
  });
  process.removeAllListeners('SIGTERM').on('SIGTERM', async () => {
    if (isLeaving) return;
    isLeaving = true;
    for (const step of [() => host.handOver(), () => election.resign()]) {
      await Promise.race([step(), delay(HAND_OVER_LIMIT_MS)]).catch((error) => warn(apiCauseOf(error)));
    }
    process.exit(0);
  });
}

/** The program of a unit's, logger's or controller's pod. It goes on while there is no manager. */
export async function runPod(role: string, id: string | undefined, programs: Programs): Promise<void> {
  // A container's first process ignores a signal for which it has no handler.
  process.on('SIGTERM', () => process.exit(0));
  try {
    await (role === 'snf-controller' ? runController(programs) : startHost(Number(id), programs));
  } catch (error) {
    console.error(causeOf(error));
    process.exit(2);
  }
}
