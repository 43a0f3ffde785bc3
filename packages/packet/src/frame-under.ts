import { viewOf } from './bytes.ts';
import { crc32 } from './crc.ts';
import { fitLink } from './fit-link.ts';
import { statedLength } from './ip-length.ts';
import { type LinkHeader, turnAround } from './link-header.ts';
import { Ethernet } from './parse-frame.ts';
import { Layer } from './tunnel-layers.ts';
import type { MadeFrame } from './types.ts';
import { fitsTunnels, wrapInTunnels } from './wrap-tunnels.ts';

const FCS_BYTES: number = 4;

function lengthOf(ipPacket: Uint8Array): number {
  return Math.max(ipPacket.length, statedLength(ipPacket));
}

/** False if the packet is too long for the link header's tunnels, for which `frameUnder` throws. */
export function fitsUnder(link: LinkHeader, ipPacket: Uint8Array): boolean {
  return fitsTunnels(link, lengthOf(ipPacket));
}

/** Puts an IP packet under a copy of a link header. Only a frame with an FCS is padded; else that is the sender's job. */
export function frameUnder(link: LinkHeader, innermost: Uint8Array, isAnswer: boolean): MadeFrame {
  const content = { bytes: innermost, length: lengthOf(innermost) };
  const { bytes: ipPacket, length: ipLength } = wrapInTunnels(link, content, isAnswer);
  const outermost = link.layers.length === 0 ? link.bytes : link.bytes.subarray(0, link.layers[Layer.ipAt]);
  const header = fitLink(outermost, link.linkType, ipPacket[0] >> 4 === 4, ipLength);
  if (isAnswer) turnAround(header, link.linkType);
  const bareLength = header.length + ipLength;
  const wireLength = link.hasFcs ? Math.max(Ethernet.minBytesWithFcs, bareLength + FCS_BYTES) : bareLength;
  const isCut = ipPacket.length < ipLength;
  const bytes = new Uint8Array(isCut ? header.length + ipPacket.length : wireLength);
  bytes.set(header);
  bytes.set(ipPacket, header.length);
  if (link.hasFcs && !isCut) {
    const view = viewOf(bytes);
    view.setInt32(wireLength - FCS_BYTES, crc32(view, 0, wireLength - FCS_BYTES), true);
  }
  return { bytes, wireLength };
}
