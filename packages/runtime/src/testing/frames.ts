import { LinkType, type Packet, ParseResult } from '@snf/packet';
import { depthOf, frameUnder, type LinkHeader, PacketView } from '@snf/packet/internal';
import { EffectKind, type EffectReader } from '../effects.ts';

/** A packet that leaves a chain under test. */
export interface Outgoing {
  /** It stays valid. */
  readonly packet: Packet;
  /** The same as bytes, which can be sent again. */
  readonly frame: Uint8Array;
}

export interface ParsedFrame extends Outgoing {
  readonly packet: PacketView;
}

export function parseFrame(frame: Uint8Array, depthLimit: number): ParsedFrame {
  const packet = new PacketView();
  packet.depthLimit = depthLimit;
  const { buffer, byteOffset, length } = frame;
  const view = new DataView(buffer, byteOffset, length);
  if (packet.parse(frame, view, 0, length, length, LinkType.ethernet) !== ParseResult.ip) {
    throw new Error('the frame holds no well-formed IP packet, so it would reach no NF');
  }
  return { packet, frame };
}

/** For a frame that was made under `link`. */
export function parseUnder(link: LinkHeader, frame: Uint8Array): ParsedFrame {
  return parseFrame(frame, depthOf(link));
}

/** The frames that one call of the chain made. */
export function madeFrames(effects: EffectReader, link: LinkHeader): { sent: Outgoing[]; replacement?: ParsedFrame } {
  const sent: Outgoing[] = [];
  let replacement: ParsedFrame | undefined;
  for (effects.rewind(); effects.next(); ) {
    const { kind } = effects;
    if (kind === EffectKind.replacement) replacement = parseUnder(link, effects.frame.bytes);
    if (kind === EffectKind.send || kind === EffectKind.answer) {
      sent.push(parseUnder(link, frameUnder(link, effects.ipPacket, kind === EffectKind.answer).bytes));
    }
  }
  return { sent, replacement };
}
