import { type NodeId, Splitter } from '@snf/core';
import { RunError } from '@snf/host';
import { type Mesh, managerOwner, type Supervisor } from '@snf/host/supervision';
import type { Job } from '../types.ts';
import { type Feed, WINDOW_PACKETS } from './feed.ts';
import type { RelaySetup } from './relay-program.ts';

/** Starts a manager and `plan.controllers` controllers as processes, and returns the splitter that feeds them. */
export function startControllers(job: Job, feed: Feed, supervisor: Supervisor, mesh: Mesh): Splitter {
  const { plan } = job;
  const addresses = new Map<NodeId, string>();
  const config = { base: { ...plan.written, nf: [] }, bundles: plan.bundles };
  const common = { config, window: WINDOW_PACKETS, isPaced: job.speed !== undefined };
  const handleReady = (id: NodeId, address: string): void => {
    mesh.learn(id, address);
    if (addresses.set(id, address).size < plan.controllers) return;
    // Together, so that all of them hear of the same deaths.
    for (const controller of controllers) supervisor.fleet.addUser(controller);
    splitter.start();
  };
  supervisor.launchFor(managerOwner(supervisor, plan, (error) => feed.fail(error)));
  const controllers: NodeId[] = Array.from({ length: plan.controllers }, (_, lane) =>
    supervisor.launchFor({
      role: 'controller',
      setup: (): RelaySetup => ({ program: 'controller', kind: 'relay', lane, ...common }),
      handleReady,
      handleExit: (_id, cause) =>
        feed.fail(new RunError(`a controller ended, and a capture cannot go on without it: ${cause}`)),
    }),
  );
  const { admission, ledger } = feed.intake;
  const splitter: Splitter = new Splitter({ controllers, bindings: admission, results: ledger, send: mesh.send });
  return splitter;
}
