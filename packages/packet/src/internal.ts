// For SNF's own packages. Not a stable API.
export { copyBytes } from './copy-bytes.ts';
export { type Endpoint, formatEndpoint, splitEndpoint } from './endpoint.ts';
export { fragmentFrame } from './fragment-frame.ts';
export { hasRightChecksums } from './full-checksums.ts';
export { isSupportedLinkType, linkTypeName } from './link-types.ts';
export { finishOffloadedChecksum } from './offload.ts';
export { PacketView } from './packet-view.ts';
export { TunnelResult, TunnelView } from './tunnel-view.ts';
