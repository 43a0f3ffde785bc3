import { generateWorkload, type WorkloadOptions } from '../src/index.ts';

/** A workload's packets and flows, decoded without the package's reader. */
export function traffic(options: WorkloadOptions) {
  const packets = [];
  const flows = new Map();
  let at = 24;
  for (const chunk of generateWorkload(options)) {
    const bytes = Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length);
    while (at < bytes.length) {
      const size = bytes.readUInt32LE(at + 8);
      const frame = bytes.subarray(at + 16, at + 16 + size);
      const isReply = frame[26] !== 10;
      const end = (side) => `${frame[23]} ${frame.readUInt32BE(26 + 4 * side)} ${frame.readUInt16BE(34 + 2 * side)}`;
      const client = end(isReply ? 1 : 0);
      const key = `${client} ${end(isReply ? 0 : 1)}`;
      const timeUs = (bytes.readUInt32LE(at) - 1.7e9) * 1e6 + bytes.readUInt32LE(at + 4);
      const packet = { frame, size, timeUs, isReply, client };
      packets.push(packet);
      if (!flows.has(key)) flows.set(key, []);
      flows.get(key).push(packet);
      at += 16 + size;
    }
    at = 0;
  }
  const durationUs = packets.at(-1).timeUs;
  /** Bits per second in each of `count` equal stretches of the workload. */
  const rates = (count: number, of = packets) => {
    const bps = new Array(count).fill(0);
    for (const { timeUs, size } of of)
      bps[Math.floor((timeUs / (durationUs + 1)) * count)] += (size * 8e6 * count) / durationUs;
    return bps;
  };
  return { packets, flows: [...flows.values()], durationUs, rates };
}
