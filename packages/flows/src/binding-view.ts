import type { Address, FlowKey } from '@snf/packet';
import { BindingAt, keyBytes, PORTS_BYTES, STAGE_BYTES } from './binding-layout.ts';

const UNBOUND: DataView = new DataView(new ArrayBuffer(0));

/** Plain fields rather than getters, so that an NF can spread, emit or keep a copy of a key. */
class DecodedKey implements FlowKey {
  protocol: number = 0;
  srcAddress: Address = 0;
  srcPort: number = 0;
  dstAddress: Address = 0;
  dstPort: number = 0;
}

/** Reads the keys in a flow's binding. `keyBefore` and `keyAfter` each reuse one object. */
export class BindingView {
  private view: DataView = UNBOUND;
  private at: number = 0;
  private readonly before: DecodedKey = new DecodedKey();
  private readonly after: DecodedKey = new DecodedKey();

  bind(view: DataView, at: number): void {
    this.view = view;
    this.at = at;
  }

  get tenant(): number {
    return this.view.getInt32(this.at + BindingAt.tenant);
  }

  /** The key as it reaches `stage`, with the sender of the flow's first packet as its source. */
  keyBefore(stage: number): FlowKey {
    return this.decode(this.lastKeyAt(stage - 1), this.before);
  }

  /** The key that `stage` translated the flow to, if it did. */
  keyAfter(stage: number): FlowKey | undefined {
    const keyAt = this.lastKeyAt(stage);
    if (keyAt === this.at + BindingAt.key || this.view.getUint16(keyAt - STAGE_BYTES) !== stage) return undefined;
    return this.decode(keyAt, this.after);
  }

  /** Where the key stands that the stages up to and including `stage` leave. */
  private lastKeyAt(stage: number): number {
    const { view, at } = this;
    const length = keyBytes(view.getUint8(at + BindingAt.addressBytes));
    let keyAt = at + BindingAt.key;
    for (let left = view.getUint8(at + BindingAt.translations); left > 0; left--) {
      if (view.getUint16(keyAt + length) > stage) break;
      keyAt += length + STAGE_BYTES;
    }
    return keyAt;
  }

  private decode(keyAt: number, key: DecodedKey): FlowKey {
    const { view, at } = this;
    const srcAt = keyAt + PORTS_BYTES;
    key.protocol = view.getUint8(at + BindingAt.protocol);
    key.srcPort = view.getUint16(keyAt);
    key.dstPort = view.getUint16(keyAt + 2);
    if (view.getUint8(at + BindingAt.addressBytes) === 4) {
      key.srcAddress = view.getUint32(srcAt);
      key.dstAddress = view.getUint32(srcAt + 4);
    } else {
      key.srcAddress = (view.getBigUint64(srcAt) << 64n) | view.getBigUint64(srcAt + 8);
      key.dstAddress = (view.getBigUint64(srcAt + 16) << 64n) | view.getBigUint64(srcAt + 24);
    }
    return key;
  }
}
