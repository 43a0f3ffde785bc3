// For SNF's own packages. Not a stable API.

export { checkedIpPacket } from './build-ip-packet.ts';
export { buildRejection } from './build-rejection.ts';
export { buildReply } from './build-reply.ts';
export { fold, sumWords } from './checksum.ts';
export { writeIpv4Checksum, writeTransportChecksum } from './compute-checksums.ts';
export { copyBytes } from './copy-bytes.ts';
export { flipPlainEnds } from './edit-plain.ts';
export { type Endpoint, formatEndpoint, splitEndpoint } from './endpoint.ts';
export { fragmentFrame } from './fragment-frame.ts';
export { fitsUnder, frameUnder } from './frame-under.ts';
export { finishOffloadedChecksum, hasRightChecksums } from './full-checksums.ts';
export { depthOf, type LinkHeader, linkHeaderOf } from './link-header.ts';
export { isSupportedLinkType, linkTypeName } from './link-types.ts';
export { peekIntoFragment } from './open-tunnels.ts';
export { PacketView } from './packet-view.ts';
export { isCapturedInPart } from './parse-frame.ts';
export { plainHeaderLength } from './parse-plain.ts';
export { MAX_SEGMENT_PACKETS, MAX_STEP_BYTES, Segment } from './segment.ts';
export { Ipv4, Ipv6, setIpLength, Tcp } from './tcp-ip.ts';
export { isTunnelPort } from './tunnel-header.ts';
export { anyVlanOf, isTunnelKey, MAX_TUNNEL_DEPTH } from './tunnel-layers.ts';
export { TunnelResult, TunnelView } from './tunnel-view.ts';
export type { MadeFrame, ReplyFields } from './types.ts';
