import { Cursor, latin1 } from '../cursor.ts';

const HEADER_BYTES = 12;
const MAX_QUESTIONS = 32;
/** Internet, Chaos, Hesiod, none and any. */
const CLASSES: readonly number[] = [1, 3, 4, 254, 255];
/** NetBIOS's name service has the format of DNS, and spells its names so. */
const NETBIOS_NAME: RegExp = /^ [A-P]{32}/;
const NETBIOS_TYPES: readonly number[] = [32, 33];

/**
 * Whether a message of `length` bytes that starts so is DNS, going by its header and its first name, type and class.
 * `undefined` if that takes more of it.
 */
export function resemblesDns(start: Uint8Array, length: number): boolean | undefined {
  // Most other bytes fail here.
  if (start.length > 5 && start[4] * 256 + start[5] > MAX_QUESTIONS) return false;
  const cursor = new Cursor(start.subarray(0, length), 0);
  const unsure = start.length < length ? undefined : false;
  const isResponse = (cursor.uint(4) & 0x8000) !== 0;
  const questions = cursor.uint(2);
  if (length <= HEADER_BYTES) return false;
  const answers = cursor.uint(2);
  cursor.take(4);
  if (cursor.isShort) return unsure;
  if (questions === 0 && !(isResponse && answers > 0)) return false;
  // The first name has nothing before it to point at.
  for (let size = cursor.uint(1); size > 0; size = cursor.uint(1)) {
    if (size > 63) return false;
    cursor.take(size);
  }
  const type = cursor.uint(2);
  // Multicast DNS has a flag in the top bit.
  const recordClass = cursor.uint(2) & 0x7fff;
  if (cursor.isShort) return unsure;
  if (NETBIOS_TYPES.includes(type) && NETBIOS_NAME.test(latin1(start.subarray(HEADER_BYTES, cursor.at)))) return false;
  return type !== 0 && CLASSES.includes(recordClass);
}

/** The same for a stream, where a message follows its length. */
export function resemblesDnsOverTcp(start: Uint8Array): boolean | undefined {
  return start.length < 2 ? undefined : resemblesDns(start.subarray(2), start[0] * 256 + start[1]);
}
