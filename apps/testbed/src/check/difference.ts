import { inspect } from 'node:util';
import { BindingView } from '@snf/flows';
import { type Address, formatAddress, Protocol } from '@snf/packet';
import { formatEndpoint } from '@snf/packet/internal';
import { readState } from '@snf/runtime/internal';
import type { Mismatch } from './instance.ts';
import { type Answer, type Aspect, expectedOf, parseFrame, type Recording, type Step, viewOf } from './step.ts';

export interface Difference {
  /** From 1. For the end of a flow, the last packet before it. */
  packet: number;
  in: 'processPacket' | 'endFlow';
  flow: string;
  what: Aspect;
  /** The run that disagrees with the inline one. */
  run: 'moved' | 'repeated';
  expected: string;
  actual: string;
  /** `chance`: two inline runs differ, though this call used neither Math.random nor the clock. */
  cause: 'hidden-state' | 'random' | 'clock' | 'chance';
}

type Pair = [expected: string, actual: string];

const VERDICTS: readonly string[] = ['forward', 'drop', 'error', 'refused'];
const FIELDS = ['srcIp', 'dstIp', 'srcPort', 'dstPort', 'ttl', 'tos'] as const;
const SHOWN_CHARACTERS: number = 200;

function describeFlow(state: Uint8Array): string {
  const binding = new BindingView();
  binding.bind(viewOf(state), 2);
  const { protocol, srcAddress, srcPort, dstAddress, dstPort } = binding.keyBefore(0);
  const end = (address: Address, port: number): string => formatEndpoint({ address: formatAddress(address), port });
  const name = Object.entries(Protocol).find(([, number]) => number === protocol)?.[0] ?? `protocol ${protocol}`;
  return `${name} ${end(srcAddress, srcPort)} > ${end(dstAddress, dstPort)}`;
}

/** The first lines that differ, cut to the stretch in which they start to. */
function firstUnlike([ones, others]: string[][], missing: string): Pair | undefined {
  for (let index = 0; index < Math.max(ones.length, others.length); index++) {
    const [one, other] = [ones[index] || missing, others[index] || missing];
    if (one === other) continue;
    let at = 0;
    while (one[at] === other[at]) at++;
    const head = at < SHOWN_CHARACTERS ? 0 : SHOWN_CHARACTERS / 4;
    const from = head === 0 ? 0 : at - head;
    const cut = (line: string): string =>
      (head === 0 ? '' : `${line.slice(0, head)}…`) +
      line.slice(from, from + SHOWN_CHARACTERS) +
      (line.length > from + SHOWN_CHARACTERS ? '…' : '');
    return [cut(one), cut(other)];
  }
  return undefined;
}

function unlikeBytes(step: Step, one: Uint8Array, other: Uint8Array): Pair {
  const fields = [one, other].map((frame) => FIELDS.map((field) => `${field} ${parseFrame(step.call, frame)[field]}`));
  const named = firstUnlike(fields, '');
  if (named) return named;
  // A checksum changes along with the payload, and tells less.
  const payloadAt = parseFrame(step.call, one).headerLength;
  const differsFrom = (from: number): number => one.findIndex((byte, at) => at >= from && byte !== other[at]);
  const at = Math.max(differsFrom(payloadAt), differsFrom(0));
  const show = (frame: Uint8Array): string =>
    `${Buffer.from(frame.subarray(at, at + 8)).toString('hex')} at byte ${at} of the frame`;
  return [show(one), show(other)];
}

function unlikeState(names: readonly string[], states: Uint8Array[]): Pair {
  const whole = { depth: null, maxArrayLength: null, maxStringLength: null, breakLength: Infinity, compact: true };
  for (const name of names) {
    const values = states.map((state) => new Map(Object.entries(readState(viewOf(state), name))));
    const keys = [...new Set(values.flatMap((each) => [...each.keys()]))];
    const lines = values.map((each) => keys.map((key) => `${name}: ${key} = ${inspect(each.get(key), whole)}`));
    const pair = firstUnlike(lines, '');
    if (pair) return pair;
  }
  return ['some values', 'the same values, put in another order'];
}

function unlike(aspect: Aspect, step: Step, one: Answer, other: Answer, names: readonly string[]): Pair {
  if (aspect === 'bytes') return unlikeBytes(step, one.frame, other.frame);
  if (aspect === 'state') return unlikeState(names, [one.state, other.state]);
  if (aspect === 'events')
    return firstUnlike([one.events.split('\n'), other.events.split('\n')], 'no event') ?? ['', ''];
  const verdict = ({ outcome, error }: Answer): string => VERDICTS[outcome] + (error && `: ${error}`);
  return [verdict(one), verdict(other)];
}

function causeOf(first: Mismatch, repeated: Mismatch | undefined): Difference['cause'] {
  // A rare draw can go the same way in both inline runs.
  if (first.drewRandom || repeated?.drewRandom) return 'random';
  if (repeated === undefined) return 'hidden-state';
  return repeated.readClock ? 'clock' : 'chance';
}

/** The earliest of what the second inline run and the instances that share the flows found. */
export function firstDifference(
  recording: Recording,
  [repeated, ...moved]: (Mismatch | undefined)[],
  names: readonly string[],
): Difference | undefined {
  const [first] = [repeated, ...moved].filter((each) => each !== undefined).sort((a, b) => a.index - b.index);
  if (first === undefined) return undefined;
  const step = recording.steps[first.index];
  const inline = expectedOf(recording, step);
  const [expected, actual] = unlike(first.aspect, step, inline, first.answer, names);
  return {
    packet: step.call.number,
    in: step.call.ending ? 'endFlow' : 'processPacket',
    flow: describeFlow(inline.state),
    what: first.aspect,
    run: first === repeated ? 'repeated' : 'moved',
    expected,
    actual,
    cause: causeOf(first, repeated),
  };
}
