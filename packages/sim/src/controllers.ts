import { Controller, type Dispatcher, Relay, Splitter } from '@snf/core';
import type { Machines } from './machines.ts';
import type { Node } from './node.ts';

/** Controller to unit to logger to egress. */
export const HOPS_PER_PACKET: number = 3;

type Wiring = Omit<ConstructorParameters<typeof Controller>[0], 'lane' | 'send'>;

interface Front {
  readonly dispatcher: Dispatcher;
  readonly node: Node;
}

export function startOne(machines: Machines, wiring: Wiring): Front {
  const id = machines.newId();
  const dispatcher = new Controller({ ...wiring, lane: 0, send: machines.senderOf(id) });
  machines.fleet.addUser(id);
  return { dispatcher, node: machines.add(id, 'controller', id, dispatcher) };
}

/** The splitter gathers each controller's batches for it, so that no packet waits twice and results never do. */
export function startSeveral(machines: Machines, { bindings, results, ...wiring }: Wiring): Front {
  const controllers = Array.from({ length: wiring.settings.controllers }, (_, lane) => {
    const id = machines.newId();
    machines.add(id, 'controller', id, new Relay({ ...wiring, lane, send: machines.senderOf(id) }));
    machines.fleet.addUser(id);
    return id;
  });
  machines.keepManager();
  const id = machines.newId();
  const dispatcher = new Splitter({ controllers, bindings, results, send: machines.senderOf(id) });
  const node = machines.add(id, 'splitter', id, dispatcher);
  machines.soon(() => dispatcher.start());
  return { dispatcher, node };
}
