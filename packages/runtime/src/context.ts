import { BindingView, PacketFlag, type StageIds } from '@snf/flows';
import type { FlowKey, ReplyFields } from '@snf/packet';
import type { PacketView } from '@snf/packet/internal';
import type { Context } from './api.ts';
import { Effects } from './effects.ts';
import { EventLog } from './events.ts';
import { draw, hashText } from './hash.ts';
import { reply, send } from './sending.ts';
import type { ReadyNf } from './setup.ts';
import { Store } from './state/store.ts';
import { StateAccess } from './state-access.ts';

/** What the NFs of a chain share during one packet, one tick, or the end of one flow. */
export class Call {
  flags: number = 0;
  nowUs: number = 0;
  packetNumber: number = 0;
  /** Undefined in a tick and at the end of a flow. */
  packet: PacketView | undefined = undefined;
  isTick: boolean = false;
  randomCalls: number = 0;
  readonly store: Store;
  readonly log: EventLog = new EventLog();
  readonly effects: Effects = new Effects();
  private bound: boolean = false;
  private readonly view: BindingView = new BindingView();

  constructor(maxStateBytes: number, stageIds: StageIds) {
    this.view.stageIds = stageIds;
    this.store = new Store(maxStateBytes);
  }

  begin(flags: number, nowUs: number, packetNumber: number, packet: PacketView | undefined): void {
    this.flags = flags;
    this.nowUs = nowUs;
    this.packetNumber = packetNumber;
    if (this.packet !== packet) this.packet = packet;
    this.bound = false;
    this.log.lines = '';
    if (this.effects.length > 0) this.effects.clear();
  }

  binding(): BindingView {
    if (!this.bound) {
      this.view.bind(this.store.state, this.store.stateAt + 2);
      this.bound = true;
    }
    return this.view;
  }
}

/** One NF's `ctx`, made once. */
export class NfContext extends StateAccess implements Context {
  readonly count: Context['count'];
  readonly random: Context['random'];
  readonly reply: Context['reply'];
  readonly send: Context['send'];
  readonly share: Context['share'];
  private readonly call: Call;
  private readonly stage: number;

  constructor(call: Call, stage: number, name: string, { config, sharer }: ReadyNf, seed: number) {
    const nfId = hashText(name);
    super(call, nfId, name, config);
    const { effects } = call;
    const stream = hashText(`${seed} ${name}`);
    this.call = call;
    this.stage = stage;
    this.count = (counter: string, amount: number = 1): void => effects.addCount(name, counter, amount);
    this.random = (): number => draw(stream, call.packetNumber, this.occasionHash(), call.randomCalls++);
    this.reply = (fields: ReplyFields = {}): void => reply(call, stage, fields);
    this.send = (ipPacket: Uint8Array): void => send(call, stage, ipPacket);
    this.share = (key: string, value?: unknown): void => {
      if (sharer === undefined) throw new Error('cannot share: this NF has no processShared, or a sharedTimeout of 0');
      effects.share(nfId, call.binding().tenant, key, value);
    };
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

  get tenant(): string {
    const { state, stateAt } = this.call.store;
    return this.call.binding().tenantName(state.getUint16(stateAt, true));
  }

  get flow(): FlowKey {
    return this.call.binding().keyBefore(this.stage);
  }

  get translated(): FlowKey | undefined {
    return this.call.binding().keyAfter(this.stage);
  }

  /** `rewrite`, for a plain packet. */
  readonly rewritePlain = (packet: PacketView): void => {
    this.call.binding().rewritePlain(packet, this.stage, this.call.flags);
  };

  /** Many flows can end or tick at one packet number, and one flow can tick there many times. */
  private occasionHash(): number {
    if (this.call.packet !== undefined) return 0;
    return hashKey(this.flow) ^ (this.call.isTick ? hashText(`${this.nowUs}`) : 0);
  }
}

function hashKey(key: FlowKey): number {
  return hashText(`${key.protocol} ${key.srcAddress} ${key.srcPort} ${key.dstAddress} ${key.dstPort}`);
}
