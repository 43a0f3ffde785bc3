import { descend, under, unsupported } from '../values.ts';
import type { StateReader } from './reader.ts';
import { EMPTY_SHAPE, type Shape, setMember } from './shape.ts';
import type { StateWriter } from './writer.ts';

/** Those below `bytes` are of values that cannot be changed in place. */
export enum Tag {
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
export enum NumberAt {
  value = 1,
  int32End = 5,
  float64End = 9,
}

const ancestors: unknown[] = [];
const stack: unknown[] = Array.from({ length: 256 });

/** Equal values give equal bytes, so comparing bytes tells whether a value has changed. */
export function encode(out: StateWriter, value: unknown, depth: number): void {
  if (typeof value === 'number') encodeNumber(out, value);
  else encodeOther(out, value, depth);
}

export function isInt32(value: unknown): value is number {
  return typeof value === 'number' && (value | 0) === value && (value !== 0 || Object.is(value, 0));
}

/** NaN is left out: it has many bit patterns, of which the encoding picks one. */
export function isFloat64(value: unknown): value is number {
  return typeof value === 'number' && !isInt32(value) && !Number.isNaN(value);
}

function encodeNumber(out: StateWriter, value: number): void {
  if (isInt32(value)) {
    const at = out.reserve(NumberAt.int32End);
    out.bytes[at] = Tag.int32;
    out.view.setInt32(at + 1, value, true);
    return;
  }
  const at = out.reserve(NumberAt.float64End);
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
  let shape: Shape | undefined = EMPTY_SHAPE;
  for (const name in value) {
    const member = value[name];
    if (member === undefined) continue;
    try {
      encode(out, member, depth + 1);
    } catch (error) {
      throw under(name, error);
    }
    shape = shape?.with(name);
    if (shape === undefined) out.text(name);
    else shape.name.write(out);
  }
  out.byte(Tag.endOfObject);
}

/** The stack is in use below `base`. */
export function decode(from: StateReader, base: number = 0): unknown {
  const tag = from.view.getUint8(from.at++);
  if (tag !== Tag.int32) return decodeOther(from, tag, base);
  from.at += 4;
  return from.view.getInt32(from.at - 4, true);
}

function decodeOther(from: StateReader, tag: number, base: number): unknown {
  switch (tag) {
    case Tag.float64:
      from.at += 8;
      return from.view.getFloat64(from.at - 8, true);
    case Tag.object:
      return decodeObject(from, base);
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
      for (let left = from.count(); left > 0; left--) items.push(decode(from, base));
      return items;
    }
    case Tag.bareObject:
      return decodeMembers(from, Object.create(null), base);
    default:
      throw new Error(`the state of this flow is corrupt: unknown tag ${tag}`);
  }
}

/** The values wait on a stack until their names have shown the object's shape. */
function decodeObject(from: StateReader, base: number): object {
  const { view } = from;
  let shape = EMPTY_SHAPE;
  while (view.getUint8(from.at) !== Tag.endOfObject) {
    const value = decode(from, base + shape.names.length);
    let next = shape.withNameAt(view, from.at);
    if (next !== undefined) from.at += next.name.sizeBytes;
    else {
      const name = from.text();
      next = shape.with(name);
      if (next === undefined) {
        const object = shape.build(stack, base);
        setMember(object, name, value);
        return decodeMembers(from, object, base);
      }
    }
    stack[base + shape.names.length] = value;
    shape = next;
  }
  from.at++;
  return shape.build(stack, base);
}

function decodeMembers(from: StateReader, object: object, base: number): object {
  while (from.view.getUint8(from.at) !== Tag.endOfObject) {
    const value = decode(from, base);
    setMember(object, from.text(), value);
  }
  from.at++;
  return object;
}
