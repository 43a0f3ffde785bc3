// For SNF's own packages. Not a stable API.
export { copyBytes } from './copy-bytes.ts';
export { setPlainAddress, setPlainPort } from './edit-plain.ts';
export { type Endpoint, formatEndpoint, splitEndpoint } from './endpoint.ts';
export { fragmentFrame } from './fragment-frame.ts';
export { finishOffloadedChecksum, hasRightChecksums } from './full-checksums.ts';
export { isSupportedLinkType, linkTypeName } from './link-types.ts';
export { PacketView } from './packet-view.ts';
export { TunnelResult, TunnelView } from './tunnel-view.ts';
