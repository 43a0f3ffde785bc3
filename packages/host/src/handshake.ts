import type { NodeId } from '@snf/core';

const MAGIC: string = 'SNF';
const PROTOCOL_VERSION: number = 1;
export const SECRET_BYTES: number = 32;
export const HELLO_BYTES: number = 12 + SECRET_BYTES;
export const ANSWER_BYTES: number = 5;

/** An answer carries the index, so every version must keep this order. */
const VERDICTS = ['welcome', 'protocol', 'key', 'version', 'plain', 'process'] as const;
export type Verdict = (typeof VERDICTS)[number];

/** The first bytes from the end that dials. */
export function hello(from: NodeId, to: NodeId, secret: Uint8Array): Buffer {
  const bytes = Buffer.alloc(HELLO_BYTES);
  bytes.write(MAGIC);
  bytes.writeUInt8(PROTOCOL_VERSION, 3);
  bytes.writeUInt32LE(from, 4);
  bytes.writeUInt32LE(to, 8);
  bytes.set(secret, 12);
  return bytes;
}

/** Undefined while more bytes are needed. Another version's hello may have another length. */
export function judgeHello(bytes: Buffer, self: NodeId, secret: Uint8Array): Verdict | undefined {
  if (bytes.length <= MAGIC.length) return undefined;
  if (!hasMagic(bytes)) return 'protocol';
  if (bytes[3] !== PROTOCOL_VERSION) return 'version';
  if (bytes.length < HELLO_BYTES) return undefined;
  if (!isSameSecret(bytes.subarray(12, HELLO_BYTES), secret)) return 'key';
  // A new process can get the port of a dead one.
  return bytes.readUInt32LE(8) === self ? 'welcome' : 'process';
}

export function senderOf(hello: Buffer): NodeId {
  return hello.readUInt32LE(4);
}

/** The first bytes from the end that listens. */
export function answer(verdict: Verdict): Buffer {
  return Buffer.from([...Buffer.from(MAGIC), PROTOCOL_VERSION, VERDICTS.indexOf(verdict)]);
}

/** Undefined while more bytes are needed. */
export function judgeAnswer(bytes: Buffer): Verdict | undefined {
  if (bytes.length < ANSWER_BYTES) return undefined;
  if (!hasMagic(bytes)) return 'protocol';
  return bytes[3] === PROTOCOL_VERSION ? (VERDICTS[bytes[4]] ?? 'protocol') : 'version';
}

/** What to tell the user at either end, if anything. `greeting` is the peer's hello or answer. */
export function refusalCause(verdict: Verdict, greeting?: Buffer): string | undefined {
  if (verdict === 'protocol') return 'it does not speak the SNF protocol';
  if (verdict === 'key') return 'it does not hold the same key';
  if (verdict === 'plain') return 'the link must use TLS, and one end did not';
  if (verdict === 'version') return `it speaks protocol version ${greeting?.[3]}, and we speak ${PROTOCOL_VERSION}`;
  return undefined;
}

function hasMagic(bytes: Buffer): boolean {
  return bytes.toString('latin1', 0, MAGIC.length) === MAGIC;
}

/** In constant time. Loading node:crypto for this would add a third to a worker's start-up. */
function isSameSecret(offered: Buffer, secret: Uint8Array): boolean {
  return offered.reduce((difference, byte, index) => difference | (byte ^ secret[index]), 0) === 0;
}
