import { generateWorkload, type WorkloadOptions } from '@snf/capture';
import { sourceOf } from '@snf/capture/internal';
import { openCapture } from '@snf/capture/node';
import { LinkType } from '@snf/packet';
import { SNAP_BYTES, Trace } from './trace.ts';

const PAPER_PACKETS: number = 6_400_000;
const PAPER_FLOWS: number = 199_000;
const RATE_BPS: number = 5e9;

export const VIP: string = '198.18.0.1';
const VIP_BITS: number = 0xc6120001;
const CLIENT_NETWORK: number = 10;

const BURST_PACKETS: number = 20;
const BURST_PACKET_BYTES: number = 1400;
/** The speed of the paper's network cards. */
const BURST_BPS: number = 10e9;

const ETHER_TYPE: number = 12;
/** By EtherType: where the last two bytes of the two addresses are. */
const ADDRESS_ENDS: Readonly<Record<number, readonly number[]>> = { 2048: [28, 32], 34525: [36, 52] };
/** Its multiples spread evenly over the range from 0 to 1. */
const GOLDEN_RATIO: number = (Math.sqrt(5) - 1) / 2;

interface End {
  readonly address: number;
  readonly port: number;
}

/** Offsets in a generated frame. */
const SOURCE: End = { address: 26, port: 34 };
const DESTINATION: End = { address: 30, port: 36 };

const made: Map<string, Promise<Trace>> = new Map();

/** The paper's trace as it describes it, with packets and flows both times `scale`. */
export function paperTrace(scale: number, changes: WorkloadOptions = {}): Promise<Trace> {
  const packets = Math.round(PAPER_PACKETS * scale);
  const options = { packets, flows: Math.round(PAPER_FLOWS * scale), rateBps: RATE_BPS, seed: 1, ...changes };
  const key = JSON.stringify(options);
  const trace = made.get(key) ?? Trace.read(sourceOf('the workload', generateWorkload(options)), options.packets);
  made.set(key, trace);
  return trace;
}

function clientAndServer(trace: Trace, at: number): readonly [End, End] {
  return trace.bytes[at + SOURCE.address] === CLIENT_NETWORK ? [SOURCE, DESTINATION] : [DESTINATION, SOURCE];
}

/** The same generated flows, all to VIP, so that lb balances each. A server's number becomes its port. */
export function toOneServer(trace: Trace): Trace {
  const result = new Trace(trace.count);
  const { view } = result;
  for (let index = 0; index < trace.count; index++) {
    const at = result.copy(trace, index, trace.timesUs[index]);
    const [, server] = clientAndServer(result, at);
    view.setUint16(at + server.port, view.getUint16(at + server.address + 2));
    view.setUint32(at + server.address, VIP_BITS);
  }
  return result;
}

/** Every nth generated flow ends with a burst, which nothing in its past announces. */
export function withBursts(trace: Trace, everyNth: number): Trace {
  const { view } = trace;
  const lastPackets = new Map<number, number>();
  for (let index = 0; index < trace.count; index++) {
    const at = index * SNAP_BYTES;
    const [client, server] = clientAndServer(trace, at);
    const hosts = view.getUint16(at + client.address + 2) * 2 ** 16 + view.getUint16(at + server.address + 2);
    lastPackets.set(hosts * 2 ** 16 + view.getUint16(at + client.port), index);
  }
  const gapUs = (BURST_PACKET_BYTES * 8e6) / BURST_BPS;
  const added = [...lastPackets.values()]
    .filter((_, flow) => flow % everyNth === 0)
    .flatMap((index) =>
      Array.from({ length: BURST_PACKETS }, (_, step) => ({
        index,
        timeUs: trace.timesUs[index] + (step + 1) * gapUs,
      })),
    )
    .sort((a, b) => a.timeUs - b.timeUs);
  const result = new Trace(trace.count + added.length);
  let next = 0;
  for (const { index, timeUs } of added) {
    for (; next < trace.count && trace.timesUs[next] <= timeUs; next++) result.copy(trace, next, trace.timesUs[next]);
    result.copy(trace, index, timeUs, BURST_PACKET_BYTES);
  }
  for (; next < trace.count; next++) result.copy(trace, next, trace.timesUs[next]);
  return result;
}

/**
 * A real capture at 5 Gbps for `durationUs`. Sped up alone it would be over in milliseconds, so copies of it are
 * overlaid, each with its own addresses and starting at another point of the capture. Undefined unless it is Ethernet.
 */
export async function overlaid(path: string, durationUs: number): Promise<{ trace: Trace; speed: number } | undefined> {
  const one = await Trace.read(await openCapture(path), 2 ** 20);
  if (one.linkTypes.subarray(0, one.count).some((type) => type !== LinkType.ethernet)) return undefined;
  const copies = Math.ceil((RATE_BPS * durationUs) / 8e6 / one.wireBytes);
  const timesUs = Float64Array.from({ length: copies * one.count }, (_, entry) => {
    const share = one.timesUs[entry % one.count] / one.durationUs + Math.floor(entry / one.count) * GOLDEN_RATIO;
    return (share % 1) * durationUs;
  });
  const trace = new Trace(timesUs.length);
  for (const entry of Uint32Array.from(timesUs.keys()).sort((a, b) => timesUs[a] - timesUs[b] || a - b)) {
    const at = trace.copy(one, entry % one.count, timesUs[entry]);
    for (const end of ADDRESS_ENDS[trace.view.getUint16(at + ETHER_TYPE)] ?? []) {
      trace.view.setUint16(at + end, trace.view.getUint16(at + end) ^ Math.floor(entry / one.count));
    }
  }
  return { trace, speed: one.durationUs / durationUs };
}
