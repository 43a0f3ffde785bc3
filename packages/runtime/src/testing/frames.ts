import { LinkType, type Packet, ParseResult } from '@snf/packet';
import { frameUnder, type LinkHeader, PacketView } from '@snf/packet/internal';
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

export function parseFrame(frame: Uint8Array): ParsedFrame {
  const packet = new PacketView();
  const { buffer, byteOffset, length } = frame;
  const view = new DataView(buffer, byteOffset, length);
  if (packet.parse(frame, view, 0, length, length, LinkType.ethernet) !== ParseResult.ip) {
    throw new Error('the frame holds no well-formed IP packet, so it would reach no NF');
  }
  return { packet, frame };
}

/** The frames that one call of the chain made. */
export function madeFrames(effects: EffectReader, link: LinkHeader): { sent: Outgoing[]; replacement?: ParsedFrame } {
  const sent: Outgoing[] = [];
  let replacement: ParsedFrame | undefined;
  for (effects.rewind(); effects.next(); ) {
    const { kind } = effects;
    if (kind === EffectKind.replacement) replacement = parseFrame(effects.frame.bytes);
    if (kind === EffectKind.send || kind === EffectKind.answer) {
      sent.push(parseFrame(frameUnder(link, effects.ipPacket, kind === EffectKind.answer).bytes));
    }
  }
  return { sent, replacement };
}
