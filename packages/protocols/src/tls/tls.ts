// Finds the handshake messages in the records of a connection. Only those that are decoded are ever held.
import { Cursor, joined, NO_BYTES } from '../cursor.ts';
import { type Parser, type Problem, problem, type Sender } from '../parser.ts';
import { DECODERS, decodeSsl2Hello } from './handshake.ts';
import type { TlsMessage } from './message.ts';

export interface TlsSide {
  /** The start of a record's header. */
  header: Uint8Array;
  recordType: number;
  recordLeft: number;
  /** The start of a handshake message, with its header. */
  pending: Uint8Array;
  /** What is yet to come of a handshake message that is not decoded. */
  skip: number;
  /** While a hello is due, no other record can hide it by claiming that encryption has begun. */
  awaitsHello: boolean;
  isEncrypted: boolean;
  isStopped: boolean;
}

export interface TlsState extends Record<Sender, TlsSide> {
  /** From a HelloRetryRequest to the next ServerHello. */
  isRetrying: boolean;
}

type Output = (TlsMessage | Problem)[];

enum RecordType {
  changeCipherSpec = 20,
  handshake = 22,
  applicationData = 23,
  heartbeat = 24,
  /** Not a type: the top bit of the length that starts a record of SSL 2. */
  ssl2 = 0x80,
}

const HANDSHAKE_HEADER_BYTES = 4;
/** The longest ClientHello that is well formed, so that padding cannot hide one. */
const MAX_MESSAGE_BYTES = 131_396;
const SSL_2 = 0x0002;
const TLS_1_3 = 0x0304;
const CLIENT_KEY_EXCHANGE = 16;

function startSide(): TlsSide {
  return {
    header: NO_BYTES,
    recordType: 0,
    recordLeft: 0,
    pending: NO_BYTES,
    skip: 0,
    awaitsHello: true,
    isEncrypted: false,
    isStopped: false,
  };
}

function isInClear(side: TlsSide): boolean {
  return side.awaitsHello || !side.isEncrypted;
}

function isDone({ client, server, isRetrying }: TlsState): boolean {
  const isOver = (side: TlsSide): boolean => side.isStopped || (side.isEncrypted && !isRetrying);
  return isOver(client) && isOver(server);
}

function stop(side: TlsSide): void {
  side.isStopped = true;
  side.header = side.pending = NO_BYTES;
}

/** Gives decoded messages out, and notes what they say of the records to come. */
function deliver(state: TlsState, sender: Sender, decoded: Output, output: Output): void {
  const side = state[sender];
  const peer = state[sender === 'client' ? 'server' : 'client'];
  output.push(...decoded);
  const [message] = decoded;
  if (message.kind !== 'clientHello' && message.kind !== 'serverHello') return;
  side.awaitsHello = side.isEncrypted = false;
  if (message.kind === 'clientHello') return;
  state.isRetrying = message.isRetry;
  if (message.isRetry) {
    side.awaitsHello = peer.awaitsHello = true;
  } else if (message.version >= TLS_1_3) {
    side.isEncrypted = true;
    peer.isEncrypted ||= !peer.awaitsHello;
  } else if (message.version === SSL_2) {
    stop(side);
  }
}

function readHandshake(state: TlsState, sender: Sender, bytes: Uint8Array, output: Output): void {
  const side = state[sender];
  const cursor = new Cursor(side.pending.length > 0 ? joined(side.pending, bytes) : bytes);
  side.pending = NO_BYTES;
  while (cursor.left > 0 && isInClear(side) && !side.isStopped) {
    if (side.skip > 0) {
      side.skip -= cursor.take(Math.min(side.skip, cursor.left)).length;
      continue;
    }
    const start = cursor.at;
    const type = cursor.uint(1);
    const length = cursor.uint(3);
    const decode = DECODERS.get(type);
    if (!cursor.isShort && (!decode || length > MAX_MESSAGE_BYTES)) {
      output.push(decode ? problem('tlsMessageTooLong') : { kind: 'handshake', sender, type });
      side.skip = length;
      continue;
    }
    const body = cursor.take(length);
    if (cursor.isShort) side.pending = joined(NO_BYTES, cursor.bytes.subarray(start));
    else if (decode) deliver(state, sender, decode(sender, body), output);
  }
}

function readSsl2(state: TlsState, sender: Sender, bytes: Uint8Array, output: Output): void {
  const side = state[sender];
  const record = joined(side.pending, bytes);
  side.pending = side.recordLeft > 0 ? record : NO_BYTES;
  if (side.recordLeft > 0) return;
  if (side.awaitsHello) {
    deliver(state, sender, decodeSsl2Hello(sender, record), output);
    if (side.awaitsHello) stop(side);
  } else {
    // The client's master key is the last thing in the clear.
    if (sender === 'client' && record[0] === 2) output.push({ kind: 'handshake', sender, type: CLIENT_KEY_EXCHANGE });
    stop(side);
  }
}

/** False if this is no record. */
function readRecordHeader(side: TlsSide, cursor: Cursor): boolean {
  const type = side.header.length > 0 ? side.header[0] : cursor.bytes[cursor.at];
  const isSsl2 = type >= RecordType.ssl2;
  if (isSsl2 ? side.pending.length > 0 : type < RecordType.changeCipherSpec || type > RecordType.heartbeat) {
    return false;
  }
  const size = isSsl2 ? 2 : 5;
  const header = joined(side.header, cursor.take(size - side.header.length));
  side.header = header.length < size ? header : NO_BYTES;
  if (header.length < size) return true;
  if (!isSsl2 && header[1] !== 3) return false;
  side.recordType = isSsl2 ? RecordType.ssl2 : type;
  side.recordLeft = isSsl2 ? (type - RecordType.ssl2) * 256 + header[1] : header[3] * 256 + header[4];
  side.isEncrypted ||= type === RecordType.changeCipherSpec || type === RecordType.applicationData;
  if (!isInClear(side)) side.pending = NO_BYTES;
  return true;
}

function push(state: TlsState, sender: Sender, bytes: Uint8Array): Output {
  const side = state[sender];
  const output: Output = [];
  const cursor = new Cursor(bytes);
  while (cursor.left > 0 && !side.isStopped && !isDone(state)) {
    if (side.recordLeft > 0) {
      const part = cursor.take(Math.min(side.recordLeft, cursor.left));
      side.recordLeft -= part.length;
      if (side.recordType === RecordType.handshake) readHandshake(state, sender, part, output);
      else if (side.recordType === RecordType.ssl2) readSsl2(state, sender, part, output);
    } else if (!readRecordHeader(side, cursor)) {
      output.push(problem('tlsBadRecord'));
      stop(side);
    }
  }
  return output;
}

function gap(state: TlsState, sender: Sender, lostBytes: number): Output {
  const side = state[sender];
  if (side.isStopped || isDone(state) || lostBytes === 0) return [];
  const { pending, recordType } = side;
  const hasMessages = recordType === RecordType.ssl2 || (recordType === RecordType.handshake && isInClear(side));
  const hasLength = recordType === RecordType.handshake && pending.length >= HANDSHAKE_HEADER_BYTES;
  const messageLeft = hasLength ? HANDSHAKE_HEADER_BYTES + new Cursor(pending, 1).uint(3) - pending.length : side.skip;
  // Reading goes on only if the gap hid no header.
  if (lostBytes > side.recordLeft || (hasMessages && lostBytes > messageLeft)) {
    stop(side);
    return isInClear(side) ? [problem('tlsGap')] : [];
  }
  side.recordLeft -= lostBytes;
  if (!hasMessages) return [];
  side.skip = messageLeft - lostBytes;
  side.pending = NO_BYTES;
  return hasLength ? [problem('tlsGap')] : [];
}

/** The handshake of SSL 2 to TLS 1.3, as far as it is in the clear. */
export const tls: Parser<TlsState, TlsMessage> = {
  name: 'tls',
  start: () => ({ client: startSide(), server: startSide(), isRetrying: false }),
  push,
  gap,
  end(state, sender) {
    const isCutShort = state[sender].pending.length > 0 && !isDone(state);
    stop(state[sender]);
    return isCutShort ? [problem('tlsTruncated')] : [];
  },
  isDone,
};
