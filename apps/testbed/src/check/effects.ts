import type { MadeFrame } from '@snf/packet/internal';
import { EffectKind, EffectReader } from '@snf/runtime/internal';

/** What one call did beyond its packet and its flow, by kind. */
export interface Done {
  readonly replacement: MadeFrame | undefined;
  /** IP packets. */
  readonly sent: Uint8Array[];
  /** Each is a key's empty state, and then the value. */
  readonly shares: Uint8Array[];
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function bytesOf(view: DataView, at: number, length: number): Uint8Array {
  return new Uint8Array(view.buffer, view.byteOffset + at, length);
}

export function readEffects(effects: Uint8Array): Done {
  const [sent, shares]: Uint8Array[][] = [[], []];
  let replacement: MadeFrame | undefined;
  const reader = new EffectReader();
  for (reader.open(viewOf(effects), 0, effects.length); reader.next(); ) {
    if (reader.kind === EffectKind.replacement) replacement = reader.frame;
    else if (reader.kind === EffectKind.share) shares.push(effects.subarray(reader.at, reader.end));
    else if (reader.kind === EffectKind.send || reader.kind === EffectKind.answer) sent.push(reader.ipPacket);
  }
  return { replacement, sent, shares };
}
