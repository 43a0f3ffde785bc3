import { Delta, NewestCopies } from '@snf/core';
import type { Report } from '../../src/checks/violations.ts';
import type { Node } from '../../src/node.ts';

/** Takes one checkpoint of a controller after another, and holds each against the flows that it had when that began. */
export class Checkpoints {
  saved = new NewestCopies<undefined>();
  taken = 0;
  /** By flow, the clock of the last change before the round, and whether there was state after it. */
  private expected: { changed: number; isLive: boolean }[] | undefined;

  constructor(
    private readonly node: Node,
    private readonly report: Report,
  ) {}

  get isCurrent() {
    return this.taken > 0 && this.expected === undefined && !this.controller.checkpointer.hasChanges;
  }

  private get controller() {
    return this.node.role.dispatcher;
  }

  step() {
    const { checkpointer, isReady } = this.controller;
    if (this.node.state !== 'up' || !isReady || !checkpointer.isDone) return;
    if (this.expected !== undefined) this.verify(this.expected);
    if (this.isCurrent) return;
    if (this.taken % 5 === 0) {
      this.saved = new NewestCopies();
      checkpointer.startSweep();
    }
    this.expected = this.flows();
    const write = ({ buffer, byteOffset, length }: Uint8Array) =>
      this.saved.overwrite(undefined, { view: new DataView(buffer), start: byteOffset, end: byteOffset + length });
    this.node.act(() => checkpointer.begin({ hasRoom: true, write }, Infinity));
    this.step();
  }

  private flows() {
    const { sender } = this.controller;
    return Array.from({ length: sender.flows.end }, (_, flow) => ({
      changed: sender.clocks.rows.doubles[sender.clocks.changedAt(flow)],
      isLive: sender.homeUnit(flow) !== undefined,
    }));
  }

  private verify(expected: NonNullable<Checkpoints['expected']>) {
    const kept = new Set(this.saved.winners());
    const now = this.flows();
    const delta = new Delta();
    for (const [flow, { changed, isLive }] of expected.entries()) {
      if (kept.has(flow)) {
        this.saved.load(flow, delta);
        if (delta.clock < changed + Number(!isLive)) this.report('I1', `a checkpoint has an outdated copy of ${flow}`);
      } else if (isLive && now[flow].changed === changed) this.report('I1', `a checkpoint lacks flow ${flow}`);
    }
    this.expected = undefined;
    this.taken++;
  }
}
