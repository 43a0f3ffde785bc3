import type { NodeId } from '@snf/core';

const MAGIC: string = 'SNF';
const PROTOCOL_VERSION: number = 1;
export const SECRET_BYTES: number = 32;
export const HELLO_BYTES: number = 12 + SECRET_BYTES;

/** The first bytes on every link. */
export function hello(from: NodeId, to: NodeId, secret: Buffer): Buffer {
  const bytes = Buffer.alloc(HELLO_BYTES);
  bytes.write(MAGIC);
  bytes.writeUInt8(PROTOCOL_VERSION, 3);
  bytes.writeUInt32LE(from, 4);
  bytes.writeUInt32LE(to, 8);
  secret.copy(bytes, 12);
  return bytes;
}

/** The peer's id, or why it is refused. */
export function checkHello(bytes: Buffer, self: NodeId, secret: Buffer): NodeId | string {
  if (bytes.toString('latin1', 0, 3) !== MAGIC) return 'it does not speak the SNF protocol';
  if (!isSameSecret(bytes.subarray(12, HELLO_BYTES), secret)) return 'it does not hold the key';
  if (bytes[3] !== PROTOCOL_VERSION) return `it speaks protocol version ${bytes[3]}, and we speak ${PROTOCOL_VERSION}`;
  // A new process can get the port of a dead one.
  if (bytes.readUInt32LE(8) !== self) return 'it asked for another process';
  return bytes.readUInt32LE(4);
}

/** In constant time. Loading node:crypto for this would add a third to a worker's start-up. */
function isSameSecret(offered: Buffer, secret: Buffer): boolean {
  return offered.reduce((difference, byte, index) => difference | (byte ^ secret[index]), 0) === 0;
}
