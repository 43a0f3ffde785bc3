import { descend, under, unsupported } from '../values.ts';
import type { StateReader } from './reader.ts';
import type { StateWriter } from './writer.ts';

enum Tag {
  int32 = 0,
  float64 = 1,
  text = 2,
  false = 3,
  true = 4,
  null = 5,
  undefined = 6,
  int64 = 7,
  bigint = 8,
  bytes = 9,
  array = 10,
  object = 11,
  bareObject = 12,
  endOfObject = 13,
}

/** A tag, and then the number in little-endian order. */
export enum Int32 {
  valueAt = 1,
  bytes = 5,
}

const ancestors: unknown[] = [];

/** Equal values give equal bytes, so comparing bytes tells whether a value has changed. */
export function encode(out: StateWriter, value: unknown, depth: number): void {
  if (typeof value === 'number') encodeNumber(out, value);
  else encodeOther(out, value, depth);
}

export function isInt32(value: unknown): value is number {
  return typeof value === 'number' && (value | 0) === value && !Object.is(value, -0);
}

export function isInt32At(view: DataView, at: number): boolean {
  return view.getUint8(at) === Tag.int32;
}

function encodeNumber(out: StateWriter, value: number): void {
  if (isInt32(value)) {
    const at = out.reserve(5);
    out.bytes[at] = Tag.int32;
    out.view.setInt32(at + 1, value, true);
    return;
  }
  const at = out.reserve(9);
  out.bytes[at] = Tag.float64;
  // NaN has many bit patterns.
  if (Number.isNaN(value)) out.view.setBigUint64(at + 1, 0x7ff8_0000_0000_0000n, true);
  else out.view.setFloat64(at + 1, value, true);
}

function encodeOther(out: StateWriter, value: unknown, depth: number): void {
  if (typeof value === 'object') {
    if (value === null) out.byte(Tag.null);
    else if (value instanceof Uint8Array) encodeBytes(out, value);
    else if (Array.isArray(value)) encodeArray(out, value, depth);
    else encodeObject(out, value as Record<string, unknown>, depth);
  } else if (typeof value === 'string') {
    out.byte(Tag.text);
    out.text(value);
  } else if (typeof value === 'boolean') out.byte(value ? Tag.true : Tag.false);
  else if (typeof value === 'bigint') encodeBigint(out, value);
  else if (value === undefined) out.byte(Tag.undefined);
  else throw unsupported(value);
}

function encodeBigint(out: StateWriter, value: bigint): void {
  if (BigInt.asIntN(64, value) === value) {
    const at = out.reserve(9);
    out.bytes[at] = Tag.int64;
    out.view.setBigInt64(at + 1, value, true);
    return;
  }
  out.byte(Tag.bigint);
  out.text(value.toString(16));
}

function encodeBytes(out: StateWriter, value: Uint8Array): void {
  out.byte(Tag.bytes);
  out.count(value.length);
  const at = out.reserve(value.length);
  const bytes = out.bytes;
  if (value.length > 24) bytes.set(value, at);
  else for (let i = 0; i < value.length; i++) bytes[at + i] = value[i];
}

function encodeArray(out: StateWriter, value: readonly unknown[], depth: number): void {
  if (Object.getPrototypeOf(value) !== Array.prototype) throw unsupported(value);
  descend(ancestors, depth, value);
  const length = value.length;
  out.byte(Tag.array);
  out.count(length);
  let index = 0;
  try {
    for (; index < length; index++) encode(out, value[index], depth + 1);
  } catch (error) {
    throw under(index, error);
  }
}

/** Each member is its value and then its name, so that a tag can end the list. */
function encodeObject(out: StateWriter, value: Record<string, unknown>, depth: number): void {
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype !== Object.prototype && prototype !== null) throw unsupported(value);
  descend(ancestors, depth, value);
  out.byte(prototype === null ? Tag.bareObject : Tag.object);
  for (const name in value) {
    const member = value[name];
    if (member === undefined) continue;
    try {
      encode(out, member, depth + 1);
    } catch (error) {
      throw under(name, error);
    }
    out.text(name);
  }
  out.byte(Tag.endOfObject);
}

/** Whether the next value is a Uint8Array. */
export function skipBytesTag(from: StateReader): boolean {
  return from.view.getUint8(from.at++) === Tag.bytes;
}

export function decode(from: StateReader): unknown {
  const tag = from.view.getUint8(from.at++);
  if (tag !== Tag.int32) return decodeOther(from, tag);
  from.at += 4;
  return from.view.getInt32(from.at - 4, true);
}

function decodeOther(from: StateReader, tag: number): unknown {
  switch (tag) {
    case Tag.float64:
      from.at += 8;
      return from.view.getFloat64(from.at - 8, true);
    case Tag.object:
      return decodeMembers(from, {});
    case Tag.bytes:
      return from.bytes();
    case Tag.text:
      return from.text();
    case Tag.false:
      return false;
    case Tag.true:
      return true;
    case Tag.null:
      return null;
    case Tag.undefined:
      return undefined;
    case Tag.int64:
      from.at += 8;
      return from.view.getBigInt64(from.at - 8, true);
    case Tag.bigint: {
      const hex = from.text();
      return hex.startsWith('-') ? -BigInt(`0x${hex.slice(1)}`) : BigInt(`0x${hex}`);
    }
    case Tag.array: {
      const items: unknown[] = [];
      for (let left = from.count(); left > 0; left--) items.push(decode(from));
      return items;
    }
    case Tag.bareObject:
      return decodeMembers(from, Object.create(null));
    default:
      throw new Error(`the state of this flow is corrupt: unknown tag ${tag}`);
  }
}

function decodeMembers(from: StateReader, object: Record<string, unknown>): Record<string, unknown> {
  while (from.view.getUint8(from.at) !== Tag.endOfObject) {
    const value = decode(from);
    const name = from.text();
    if (name !== '__proto__') object[name] = value;
    else Object.defineProperty(object, name, { value, writable: true, enumerable: true, configurable: true });
  }
  from.at++;
  return object;
}
