import { linkTypeName } from '@snf/packet/internal';

/** A capture that cannot be read, or one that cannot be made as asked. */
export class CaptureError extends Error {
  override readonly name: string = 'CaptureError';
}

export const MAX_PACKET_BYTES: number = 256 * 1024;
export const MAX_BLOCK_BYTES: number = 16 * 1024 * 1024;

export function packetTooLarge(capturedLength: number): string {
  return `claims ${capturedLength} captured bytes, over the limit of 256 KiB; the capture is probably corrupt`;
}

export function unsupportedLinkType(linkType: number): string {
  const name = linkTypeName(linkType);
  return `unsupported link type ${name.startsWith('link type') ? linkType : `${name} (${linkType})`}`;
}
