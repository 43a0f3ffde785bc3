import { createServer } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import { causeOf } from '../errors.ts';
import { Host, type HostOptions } from '../host.ts';
import type { Programs } from '../program.ts';
import { connectApi } from './api.ts';
import { Candidate } from './candidate.ts';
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

const HAND_OVER_LIMIT_MS: number = 3000;
/** A drain may end the leader and the manager too. The leader then needs its workers, since no one would replace them. */
const LINGER_MS: number = 700;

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

async function runController(programs: Programs): Promise<void> {
  const [api, podName] = [await connectApi(), variable('POD_NAME')];
  const election = new Election(api, podName, (error) => warn(`cannot use the Lease: ${causeOf(error)}`));
  let isLeaving = false;
  function onEnd(cause: string): void {
    if (isLeaving) return;
    console.error(`This controller stops leading: ${cause}.`);
    process.exit(1);
  }
  const candidate = new Candidate({ api, election, podName, warn, onEnd });
  const createController: Programs['createController'] = async (setup, facilities) =>
    candidate.wrap(await programs.createController(setup, facilities), host);
  const host: Host = await startHost(idFromUid(variable('POD_UID')), { ...programs, createController }, () =>
    candidate.announce(host),
  );
  process.removeAllListeners('SIGTERM').on('SIGTERM', async () => {
    if (isLeaving) return;
    isLeaving = true;
    for (const step of [() => host.handOver(), () => election.resign()]) {
      await Promise.race([step(), delay(HAND_OVER_LIMIT_MS)]).catch((error) => warn(causeOf(error)));
    }
    process.exit(0);
  });
}

/** The program of a unit's, logger's or controller's pod. It goes on while there is no manager. */
export async function runPod(role: string, id: string | undefined, programs: Programs): Promise<void> {
  // A container's first process ignores a signal for which it has no handler.
  process.on('SIGTERM', () => setTimeout(() => process.exit(0), LINGER_MS));
  try {
    await (role === 'snf-controller' ? runController(programs) : startHost(Number(id), programs));
  } catch (error) {
    console.error(causeOf(error));
    process.exit(2);
  }
}
