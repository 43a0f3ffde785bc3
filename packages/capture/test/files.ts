import type { CaptureBatch } from '../src/index.ts';
import type { CaptureSource } from '../src/node.ts';

/** Builders of capture files that share no code with the package. */
export function builder(littleEndian = true) {
  const order = (bytes: Buffer) => (littleEndian ? bytes.reverse() : bytes);
  const int = (size: number) => (value: number | bigint) =>
    order(
      Buffer.from(
        BigInt.asUintN(size * 8, BigInt(value))
          .toString(16)
          .padStart(size * 2, '0'),
        'hex',
      ),
    );
  const [u16, u32, u64] = [int(2), int(4), int(8)];
  const pad = (bytes: Uint8Array) => join(bytes, Buffer.alloc(-bytes.length & 3));
  const block = (type: number, ...parts: Uint8Array[]) => {
    const body = pad(join(...parts));
    return join(u32(type), u32(body.length + 12), body, u32(body.length + 12));
  };
  const option = (code: number, value: Uint8Array) => join(u16(code), u16(value.length), pad(value));
  const timed = (ticks: bigint, data: Uint8Array) =>
    join(u32(ticks >> 32n), u32(ticks), u32(data.length), u32(data.length), pad(data));
  return {
    u32,
    block,
    option,
    timed,
    header: ({ magic = 0xa1b2c3d4, linkType = 1, major = 2, minor = 4, snap = 65535 } = {}) =>
      join(u32(magic), u16(major), u16(minor), u64(0), u32(snap), u32(linkType)),
    record: (seconds: number, ticks: number, data: Uint8Array, { wire = data.length, extra = 0 } = {}) =>
      join(u32(seconds), u32(ticks), u32(data.length), u32(wire), Buffer.alloc(extra, 7), data),
    section: (length = -1) => block(0x0a0d0d0a, u32(0x1a2b3c4d), u16(1), u16(0), u64(length)),
    interface: ({ linkType = 1, snap = 0, resolution = 6, offset = 0 } = {}) =>
      block(1, u16(linkType), u16(0), u32(snap), option(9, Buffer.of(resolution)), option(14, u64(offset))),
    enhanced: (id: number, ticks: bigint, data: Uint8Array) =>
      block(6, u32(id), timed(ticks, data), option(1, Buffer.from('a comment'))),
    obsolete: (id: number, ticks: bigint, data: Uint8Array) => block(2, u16(id), u16(9), timed(ticks, data)),
    simple: (data: Uint8Array, wire = data.length) => block(3, u32(wire), data),
  };
}

export const join = (...parts: Uint8Array[]) => Buffer.concat(parts);

export function framesOf(batches: CaptureBatch[]) {
  return batches.flatMap((batch) =>
    Array.from({ length: batch.count }, (_, index) => ({
      data: Buffer.from(
        batch.bytes.subarray(batch.offsets[index], batch.offsets[index] + batch.capturedLengths[index]),
      ),
      wire: batch.wireLengths[index],
      linkType: batch.linkTypes[index],
      timeUs: batch.timesUs[index],
      epochUs: batch.epochUs,
    })),
  );
}

/** Reads to the end or the error, recycling each batch. */
export async function drain(source: CaptureSource) {
  const frames: ReturnType<typeof framesOf> = [];
  const outputs: Uint8Array[] = [];
  let error: Error | undefined;
  try {
    for (let batch = await source.read(); batch; batch = await source.read()) {
      frames.push(...framesOf([batch]));
      outputs.push(Buffer.from(batch.output()));
      batch.recycle();
    }
  } catch (thrown) {
    error = thrown as Error;
  }
  return { frames, output: Buffer.concat(outputs), error };
}

export function* cut(bytes: Uint8Array, sizes: number[]) {
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    const size = sizes[turn % sizes.length];
    yield bytes.subarray(at, at + size);
    at += size;
  }
}

/** What pcap-parser finds in a pcap file. */
export async function readIndependently(bytes: Uint8Array) {
  const [{ parse }, { Readable }] = await Promise.all([import('pcap-parser'), import('node:stream')]);
  const packets: { data: Buffer; wire: number; timeUs: number }[] = [];
  await new Promise((resolve, reject) => {
    parse(Readable.from([Buffer.from(bytes)]))
      .on('packet', ({ header, data }) => {
        const timeUs = header.timestampSeconds * 1e6 + header.timestampMicroseconds;
        packets.push({ data, wire: header.originalLength, timeUs });
      })
      .on('error', reject)
      .on('end', resolve);
  });
  return packets;
}
