import { type InspectOptions, inspect } from 'node:util';
import { BindingView } from '@snf/flows';
import { type Address, formatAddress, LinkType, Protocol } from '@snf/packet';
import { formatEndpoint, type MadeFrame, type PacketView } from '@snf/packet/internal';
import { counted } from '@snf/report/format';
import { type Chain, Outcome, readShare, readState } from '@snf/runtime/internal';
import { readEffects, viewOf } from './effects.ts';
import type { Mismatch } from './instance.ts';
import { splitStates } from './shared-keys.ts';
import {
  type Answer,
  type Aspect,
  bytesAt,
  type Call,
  expectedOf,
  leavingFrame,
  parseFrame,
  type Recording,
} from './step.ts';

export interface Difference {
  /** From 1. For a tick or the end of a flow, the last packet before it. */
  packet: number;
  in: Call['member'];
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

const FIELDS = [
  'ipVersion',
  'protocol',
  'srcIp',
  'dstIp',
  'srcPort',
  'dstPort',
  'ttl',
  'tos',
  'payloadLength',
  'tcpFlags',
  'tcpSeq',
  'tcpAck',
  'tcpMss',
] as const;
const WHOLE: InspectOptions = {
  depth: null,
  maxArrayLength: null,
  maxStringLength: null,
  breakLength: Infinity,
  compact: true,
};
/** A sent packet may be a copy of one that was captured in part. */
const LONGEST_IP_PACKET: number = 2 ** 17;
const SHOWN_CHARACTERS: number = 200;

export function describeFlow(state: Uint8Array): string {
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

function unlikeBytes(frames: MadeFrame[], call: Pick<Call, 'linkType' | 'tunnelDepth'>): Pair {
  const { linkType } = call;
  const parsed = ({ bytes, wireLength }: MadeFrame): PacketView => parseFrame({ ...call, wireLength }, bytes);
  const named = firstUnlike(
    frames.map((frame) => FIELDS.map((field) => `${field} ${parsed(frame)[field]}`)),
    '',
  );
  if (named) return named;
  const [one, other] = frames.map(({ bytes }) => bytes);
  // A checksum changes along with the payload, and tells less.
  const payloadAt = parsed(frames[0]).headerLength;
  const differsFrom = (from: number): number => one.findIndex((byte, at) => at >= from && byte !== other[at]);
  const at = Math.max(differsFrom(payloadAt), differsFrom(0));
  const show = (frame: Uint8Array): string =>
    `${Buffer.from(frame.subarray(at, at + 8)).toString('hex')} at byte ${at} of the ${linkType === LinkType.raw ? 'IP packet' : 'frame'}`;
  return [show(one), show(other)];
}

function unlikeSent([ones, others]: Uint8Array[][]): Pair {
  if (ones.length !== others.length)
    return [`${counted(ones.length, 'packet')} sent`, `${counted(others.length, 'packet')} sent`];
  const index = ones.findIndex((one, at) => Buffer.compare(one, others[at]) !== 0);
  const frames = [ones[index], others[index]].map((bytes) => ({ bytes, wireLength: LONGEST_IP_PACKET }));
  const [one, other] = unlikeBytes(frames, { linkType: LinkType.raw });
  return [`sent packet ${index + 1}: ${one}`, `sent packet ${index + 1}: ${other}`];
}

/** `label` names whose values they are. */
function unlikeValues(name: string, label: string, states: Uint8Array[]): Pair | undefined {
  const values = states.map((state) => new Map(Object.entries(readState(viewOf(state), name))));
  const keys = [...new Set(values.flatMap((each) => [...each.keys()]))];
  return firstUnlike(
    values.map((each) => keys.map((key) => `${label}: ${key} = ${inspect(each.get(key), WHOLE)}`)),
    '',
  );
}

function unlikeState(aspect: 'state' | 'shared', states: Uint8Array[], { names, nfIds }: Chain): Pair {
  let pairs: (Pair | undefined)[];
  if (aspect === 'state') pairs = names.map((name) => unlikeValues(name, name, states));
  else {
    const [ones, others] = states.map(splitStates);
    pairs = ones.map((one, index) => {
      const { nfId, key } = readShare(viewOf(one));
      const name = names[nfIds.indexOf(nfId)];
      return unlikeValues(name, `${name}, key ${inspect(key)}`, [one, others[index]]);
    });
  }
  return pairs.find((pair) => pair !== undefined) ?? ['some values', 'the same values, put in another order'];
}

function describeShare(share: Uint8Array, { names, nfIds }: Chain): string {
  const { nfId, key, readValue } = readShare(viewOf(share));
  return `${names[nfIds.indexOf(nfId)]}: share(${inspect(key)}, ${inspect(readValue(), WHOLE)})`;
}

function describeVerdict({ outcome, error }: Answer): string {
  const isRefused = outcome === Outcome.stateTooLarge || outcome === Outcome.sharedFull;
  return (isRefused ? 'refused' : Outcome[outcome]) + (error && `: ${error}`);
}

function unlike(aspect: Aspect, call: Call, answers: Answer[], chain: Chain): Pair {
  const done = answers.map(({ effects }) => readEffects(effects));
  switch (aspect) {
    case 'verdict':
      return [describeVerdict(answers[0]), describeVerdict(answers[1])];
    case 'bytes':
      return unlikeBytes(
        answers.map((answer) => leavingFrame(call, answer)),
        call,
      );
    case 'sent':
      return unlikeSent(done.map(({ sent }) => sent));
    case 'events':
      return (
        firstUnlike(
          answers.map(({ events }) => events.split('\n')),
          'no event',
        ) ?? ['', '']
      );
    case 'shares':
      return (
        firstUnlike(
          done.map(({ shares }) => shares.map((share) => describeShare(share, chain))),
          'no share',
        ) ?? ['', '']
      );
    default:
      return unlikeState(
        aspect,
        answers.map(({ state }) => state),
        chain,
      );
  }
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
  chain: Chain,
): Difference | undefined {
  const [first] = [repeated, ...moved].filter((each) => each !== undefined).sort((a, b) => a.index - b.index);
  if (first === undefined) return undefined;
  const step = recording.steps[first.index];
  const inline = expectedOf(recording, step);
  const [expected, actual] = unlike(first.aspect, step.call, [inline, first.answer], chain);
  return {
    packet: step.call.number,
    in: step.call.member,
    flow: describeFlow(bytesAt(recording, step.flow)),
    what: first.aspect,
    run: first === repeated ? 'repeated' : 'moved',
    expected,
    actual,
    cause: causeOf(first, repeated),
  };
}
