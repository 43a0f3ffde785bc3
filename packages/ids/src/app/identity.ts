import { APP_PROTOCOLS } from '@snf/protocols';
import type { FlowState, Side } from '../flow/state.ts';
import type { ProtocolTest } from '../rules/rule.ts';

const NAMES: readonly string[] = ['unknown', 'failed', 'websocket', ...APP_PROTOCOLS];
/** The upper half of the flow's flags is this file's. */
const SHIFT: number = 16;
const NAME_BITS: number = 5;
const NAME_MASK: number = (1 << NAME_BITS) - 1;

/** Above the numbers of the flow's protocol, and of the one that it had before a switch. */
export enum AppFlag {
  hasState = 1 << 10,
  /** A parser runs. */
  parses = 1 << 11,
  /** Each is followed by that of side 1. This side has sent since the protocol was known. */
  spoke = 1 << 12,
  /** This side's first bytes are those of no protocol. */
  failed = 1 << 14,
}

/** What protocol a flow has. It lies in the flow's own words, so most packets need no other state. */
export class Identity {
  private readonly flow: FlowState;

  constructor(flow: FlowState) {
    this.flow = flow;
  }

  get bits(): number {
    return this.flow.words[0] >>> SHIFT;
  }

  set bits(bits: number) {
    const { words } = this.flow;
    words[0] = (words[0] & ((1 << SHIFT) - 1)) | (bits << SHIFT);
  }

  /** `unknown` while it is being recognised, and `failed` if it could not be. */
  get protocol(): string {
    return NAMES[this.bits & NAME_MASK];
  }

  set protocol(name: string) {
    this.bits = (this.bits & ~NAME_MASK) | NAMES.indexOf(name);
  }

  get isDecided(): boolean {
    return (this.bits & NAME_MASK) !== 0;
  }

  get hasSwitched(): boolean {
    return ((this.bits >> NAME_BITS) & NAME_MASK) !== 0;
  }

  has(flags: number): boolean {
    return (this.bits & flags) !== 0;
  }

  /** The protocol becomes the original one, and the next is unknown. */
  switch(): void {
    this.bits = ((this.bits & NAME_MASK) << NAME_BITS) | (this.bits & AppFlag.hasState);
  }

  protocolOf(side: Side): string {
    if (this.has(AppFlag.spoke << side)) return this.protocol;
    return this.has(AppFlag.failed << side) ? 'failed' : 'unknown';
  }

  passes({ mode, names, negated }: ProtocolTest, side: Side): boolean {
    const client = this.flow.isClient(0) ? 0 : 1;
    const fits = (name: string): boolean =>
      negated ? name !== 'unknown' && !names.includes(name) : names.includes(name);
    if (mode === 'direction') return fits(this.protocolOf(side));
    if (mode === 'to_server') return fits(this.protocolOf(client));
    if (mode === 'to_client') return fits(this.protocolOf(client === 0 ? 1 : 0));
    if (mode === 'original') return fits(NAMES[(this.bits >> NAME_BITS) & NAME_MASK]);
    if (mode === 'final') return fits(this.protocol);
    const both = [this.protocolOf(0), this.protocolOf(1)];
    return negated ? both.some(fits) && !both.some((name) => names.includes(name)) : both.some(fits);
  }
}
