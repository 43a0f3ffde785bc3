import { BindingView, PacketFlag, type StageIds } from '@snf/flows';
import type { FlowKey } from '@snf/packet';
import type { PacketView } from '@snf/packet/internal';
import type { Context } from './api.ts';
import { EventLog } from './events.ts';
import { draw, hashText } from './hash.ts';
import { Store } from './state/store.ts';

/** What the NFs of a chain share during one packet, or the end of one flow. */
export class Call {
  flags: number = 0;
  nowUs: number = 0;
  packetNumber: number = 0;
  ending: boolean = false;
  randomCalls: number = 0;
  readonly store: Store;
  readonly log: EventLog = new EventLog();
  private bound: boolean = false;
  private readonly view: BindingView = new BindingView();

  constructor(maxStateBytes: number, stageIds: StageIds) {
    this.view.stageIds = stageIds;
    this.store = new Store(maxStateBytes);
  }

  begin(flags: number, nowUs: number, packetNumber: number, ending: boolean): void {
    this.flags = flags;
    this.nowUs = nowUs;
    this.packetNumber = packetNumber;
    this.ending = ending;
    this.bound = false;
    this.log.lines = '';
  }

  binding(): BindingView {
    if (!this.bound) {
      this.view.bind(this.store.state, this.store.stateAt + 2);
      this.bound = true;
    }
    return this.view;
  }
}

/** One NF's `ctx`, made once. Its functions are closures so that an NF may destructure them. */
export class NfContext implements Context {
  readonly config: unknown;
  readonly get: Context['get'];
  readonly put: Context['put'];
  readonly delete: Context['delete'];
  readonly emit: Context['emit'];
  readonly random: Context['random'];
  private readonly call: Call;
  private readonly stage: number;

  constructor(call: Call, stage: number, name: string, config: unknown, seed: number) {
    const { store, log } = call;
    const nfId = hashText(name);
    const stream = hashText(`${seed} ${name}`);
    this.call = call;
    this.stage = stage;
    this.config = config;
    this.get = ((key: string): unknown => store.get(nfId, key)) as Context['get'];
    this.put = (key: string, value: unknown): void => store.put(nfId, key, value);
    this.delete = (key: string): void => store.put(nfId, key, undefined);
    this.emit = (data: unknown): void => log.emit(name, call.packetNumber, data);
    // Many flows can end at one packet number, so there the key tells them apart.
    this.random = (): number =>
      draw(stream, call.packetNumber, call.ending ? hashKey(this.flow) : 0, call.randomCalls++);
  }

  get direction(): 'forward' | 'reverse' {
    return this.call.flags & PacketFlag.reverse ? 'reverse' : 'forward';
  }

  get returning(): boolean {
    return (this.call.flags & PacketFlag.returning) !== 0;
  }

  get nowUs(): number {
    return Math.floor(this.call.nowUs);
  }

  get flow(): FlowKey {
    return this.call.binding().keyBefore(this.stage);
  }

  get translated(): FlowKey | undefined {
    return this.call.binding().keyAfter(this.stage);
  }

  /** `rewrite`, for a plain packet. */
  rewritePlain(packet: PacketView): void {
    this.call.binding().rewritePlain(packet, this.stage, this.call.flags);
  }
}

function hashKey(key: FlowKey): number {
  return hashText(`${key.protocol} ${key.srcAddress} ${key.srcPort} ${key.dstAddress} ${key.dstPort}`);
}
