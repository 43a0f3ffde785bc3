import type { StateContext } from './api.ts';
import type { EventLog } from './events.ts';
import type { Store } from './state/store.ts';

/** What a call works on, for a flow or for a shared key. */
export interface StateCall {
  readonly store: Store;
  readonly log: EventLog;
  readonly packetNumber: number;
}

/** What every `ctx` does with state and events. Its functions are closures so that an NF may destructure them. */
export class StateAccess implements Omit<StateContext, 'count'> {
  readonly config: unknown;
  readonly get: StateContext['get'];
  readonly read: StateContext['read'];
  readonly put: StateContext['put'];
  readonly delete: StateContext['delete'];
  readonly emit: StateContext['emit'];

  constructor(call: StateCall, nfId: number, name: string, config: unknown) {
    const { store, log } = call;
    this.config = config;
    this.get = ((key: string): unknown => store.get(nfId, key)) as StateContext['get'];
    this.read = (key: string, into: Uint8Array): number | undefined => store.read(nfId, key, into);
    this.put = (key: string, value: unknown): void => store.put(nfId, key, value);
    this.delete = (key: string): void => store.put(nfId, key, undefined);
    this.emit = (data: unknown): void => log.emit(name, call.packetNumber, data);
  }
}
