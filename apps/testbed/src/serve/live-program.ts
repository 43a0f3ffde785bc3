import { FLEET, type Message, type NodeId, type Role } from '@snf/core';
import { type ControllerSetup, causeOf, type Facilities, monotonicUs, type Program, UsageError } from '@snf/host';
import type { Ingress } from '@snf/ports';
import { rehearsalChain } from '@snf/runtime/internal';
import type { LiveNote } from '@snf/service';
import { LiveController } from '@snf/service/controller';
import { Rehearsal } from '@snf/service/rehearsal';
import type { Keeping } from '@snf/service/state';
import { loadPlan, type PlanInput } from '../config/load.ts';
import { loadChain } from '../config/plugins/load-chain.ts';
import type { ChainSpec } from '../run/supervise.ts';
import { ControllerChains } from './reload/controller-chains.ts';

export interface LiveSetup extends ControllerSetup {
  readonly kind: 'live';
  /** As written, without its NFs, and with the text of users' strategies. */
  readonly config: Pick<PlanInput, 'base' | 'bundles'>;
  readonly chain: ChainSpec;
}

export type LiveRequest =
  | { readonly type: 'prepare'; readonly chain: ChainSpec; readonly generation: number }
  | {
      readonly type: 'lead';
      readonly lane: number;
      readonly term: number;
      readonly ingress: Ingress;
      readonly keeping?: Keeping;
    }
  | { readonly type: 'commit' | 'drain' | 'handOver' };

/** Asks for a report at once. */
export interface Poll {
  readonly largestFlows?: number;
  /** It is to count all that it holds as lost first, and to do nothing more. */
  readonly givesUp?: boolean;
}

/** A controller of live traffic. It loads everything at once, and then waits to be given an ingress point. */
export async function liveProgram(setup: LiveSetup, host: Facilities<LiveNote>): Promise<Program> {
  const settings = await loadPlan({ sets: [], ...setup.config });
  // Before it leads, a controller only keeps the fleet's last word.
  let roster: Message | undefined;
  const standby: Role = {
    deadlineUs: Infinity,
    handle(_from: NodeId, message: Message): void {
      if (message.control?.kind === 'roster') roster = message;
    },
    handleLinkDown(): void {},
    flush(): void {},
  };
  const chains = new ControllerChains(await loadChain(setup.chain.nfs, setup.chain));
  let live: LiveController | undefined;
  return {
    get role(): Role {
      return live ?? standby;
    },
    get callsNfs(): boolean {
      return live?.callsNfs === true;
    },
    giveUpCall: (cause: string): void => live?.giveUpCall(cause),
    handleNote({ largestFlows = 0, givesUp }: Poll): void {
      if (givesUp) live?.giveUp();
      live?.report(largestFlows, true);
      if (givesUp) live = undefined;
    },
    async serve(request: LiveRequest): Promise<void> {
      if (request.type === 'prepare')
        await chains.prepare({ ...request.chain, runsPackets: false }, request.generation);
      else if (request.type === 'commit') chains.commit();
      else if (request.type === 'drain') await live?.drain();
      else if (request.type === 'handOver') await live?.handOver();
      // A new supervisor asks a leader again.
      else if (request.type === 'lead' && live === undefined) {
        const { lane, term, ingress, keeping } = request;
        live = new LiveController({ host, settings, chain: chains.chain, lane, term, keeping });
        chains.lead(live);
        if (roster !== undefined) live.handle(FLEET, roster, monotonicUs());
        await live.open(ingress).catch((error) => {
          throw new UsageError(causeOf(error));
        });
        // A successor has traffic, a function lives briefly, and a user's strategy must see no made-up flow.
        if (term > 0 || ingress.kind === 'platform' || Object.values(settings.bundles).some(Boolean)) return;
        void new Rehearsal({ host, settings, chain: rehearsalChain(), lane, ingress, real: live }).run();
      }
    },
  };
}
