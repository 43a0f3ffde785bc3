import { FlowletTracker } from '@snf/flowlet';
import { PacketFlag } from '@snf/flows';
import { StateStore } from '@snf/ft';
import type { PacketView } from '@snf/packet/internal';
import type { Chain } from '@snf/runtime/internal';
import { runWork } from '../run-work.ts';
import type { Strategies } from '../settings.ts';
import { Fate, Note } from '../wire/output.ts';
import { type Bindings, type Work, WorkKind } from '../wire/work.ts';
import type { Processor, Results } from './processor.ts';

const ONLY_UNIT: number = 1;

/** Runs each packet at once and in place: the one process whose output every other engine must match. */
export class InlineProcessor implements Processor {
  readonly hasRoom: boolean = true;
  private readonly chain: Chain;
  private readonly bindings: Bindings;
  private readonly results: Results;
  private readonly tracker: FlowletTracker;
  private readonly store: StateStore = new StateStore();
  private readonly newState: DataView = new DataView(new ArrayBuffer(2 + 0xffff));

  constructor(chain: Chain, strategies: Strategies, bindings: Bindings, results: Results) {
    this.chain = chain;
    this.bindings = bindings;
    this.results = results;
    this.tracker = new FlowletTracker(strategies.detector(), strategies.estimator());
  }

  prefetch(flows: Int32Array, count: number): void {
    this.tracker.prefetch(flows, count);
    this.store.prefetch(flows, count);
  }

  submit(work: Work, tag: number, timeUs: number, packet: PacketView): void {
    const { chain } = this;
    const isFirst = (work.flags & PacketFlag.first) !== 0;
    if (isFirst) this.open(work.flow);
    const fate = runWork(chain, this.store, work, packet);
    if (chain.events !== '' || fate === Fate.error) {
      this.results.note(tag, chain.events, fate === Fate.error ? chain.error : '');
    }
    let notes = 0;
    if (work.kind !== WorkKind.packet) this.store.delete(work.flow);
    else if (this.tracker.observe(work.flow, isFirst, timeUs, work.wireLength)) notes = Note.startedFlowlet;
    this.results.finish(tag, fate, chain.ran, notes, ONLY_UNIT);
  }

  private open(flow: number): void {
    const length = this.bindings.bindingLength(flow);
    this.newState.setUint16(0, length, true);
    this.bindings.writeBinding(flow, this.newState, 2);
    this.store.set(flow, 0, this.newState, 0, 2 + length);
  }
}
