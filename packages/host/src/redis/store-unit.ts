import { type Message, type NodeId, type Send, Unit, type WorkerSettings } from '@snf/core';
import type { Chain } from '@snf/runtime/internal';
import { monotonicUs } from '../clock.ts';
import type { StoreSpec } from '../notes.ts';
import type { Facilities } from '../program.ts';
import { connectRedis } from './client.ts';
import { StoreLink } from './store-link.ts';

/** No process has this id. */
const STORE: NodeId = 2 ** 31 - 1;

/** A unit whose state moves through Redis. */
export async function storeUnit(
  spec: StoreSpec,
  settings: WorkerSettings,
  chain: Chain,
  host: Facilities,
): Promise<Unit> {
  // A lost connection fails the next command, and the link reports that.
  const redis = await connectRedis(spec, () => {});
  const link = new StoreLink(redis, {
    writeIdleUs: settings.pushIdleUs,
    send: host.send,
    deliver(states: Message): void {
      unit.handle(STORE, states, monotonicUs());
      host.wake();
    },
  });
  const send: Send = (to, message) => (to === STORE ? link.handle(message) : host.send(to, message));
  class StoreUnit extends Unit {
    override handle(from: NodeId, message: Message, nowUs: number): void {
      link.noteEpoch(message);
      super.handle(from, message, nowUs);
    }
  }
  const unit = new StoreUnit({ id: host.id, chain, settings: { ...settings, store: STORE }, send, pulse: host.pulse });
  return unit;
}
