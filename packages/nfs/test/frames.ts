import { buildFrame } from '@snf/packet';
import { parsed } from './pipeline.ts';

// An end is ADDR, ADDR:PORT or [IPV6]:PORT.
export const ip = (end) => (/^\[(.*)\]/.exec(end) ?? /^([^:]*)/.exec(end))[1];
const port = (end) => Number(/:(\d+)$/.exec(end)?.[1] ?? 0);
const endOf = (address, port) => (address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`);

// Results are compared with frames built from scratch, which checks every checksum and every untouched byte.
export const frame = (src, dst, more = {}) =>
  buildFrame({ src: ip(src), srcPort: port(src), dst: ip(dst), dstPort: port(dst), protocol: 'udp', ipId: 1, ...more });
export const icmp = (src, dst, more) => buildFrame({ src: ip(src), dst: ip(dst), protocol: 'icmp', ipId: 1, ...more });
export const errorAbout = (cause, src, dst, quotedBytes = cause.length) =>
  icmp(src, dst, { icmpType: src.startsWith('[') ? 3 : 11, payload: cause.slice(14, 14 + quotedBytes) });
export const sourceOf = (out) => endOf(parsed(out).srcIp, parsed(out).srcPort);
export const destinationOf = (out) => endOf(parsed(out).dstIp, parsed(out).dstPort);
