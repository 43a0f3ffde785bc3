import type { Message, NodeId, Role } from '@snf/core';
import type { Request, Setup } from '@snf/host';
import { chainOf, type Facilities, monotonicUs, type Program } from '@snf/host';
import { loadPlan } from '../config/load.ts';
import { LiveController } from './live-controller.ts';

/** Before it leads, a controller only keeps the fleet's last word. */
class Standby implements Role {
  readonly deadlineUs: number = Infinity;
  last: { from: NodeId; message: Message } | undefined = undefined;

  handle(from: NodeId, message: Message): void {
    if (message.control?.kind === 'roster') this.last = { from, message };
  }

  handleLinkDown(): void {
    // It has no links to lose.
  }

  flush(): void {
    // It has nothing to send.
  }
}

/** A controller of live traffic. It loads everything at once, and then waits to be given an ingress point. */
export async function liveProgram(setup: Setup & { program: 'live' }, host: Facilities): Promise<Program> {
  const settings = await loadPlan({ sets: [], base: setup.config });
  const standby = new Standby();
  let chain = await chainOf(setup.chain);
  let next = chain;
  let live: LiveController | undefined;
  return {
    get role(): Role {
      return live ?? standby;
    },
    poll: (largestFlows: number): void => live?.report(largestFlows, true),
    async serve(request: Request): Promise<void> {
      if (request.type === 'prepare') {
        next = await chainOf(request.chain);
        await live?.prepare(next);
      } else if (request.type === 'commit') {
        live?.commit(next);
        chain = next;
      } else if (request.type === 'drain') await live?.drain();
      else if (request.type === 'handOver') await live?.handOver();
      // A new supervisor asks a leader again.
      else if (live === undefined) {
        live = new LiveController({ host, settings, chain, lane: request.lane, term: request.term });
        if (standby.last !== undefined) live.handle(standby.last.from, standby.last.message, monotonicUs());
        await live.open(request.ingress);
      }
    },
  };
}
