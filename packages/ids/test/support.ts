import { Admission } from '@snf/flows';
import { StateStore } from '@snf/ft';
import { buildFrame, LinkType, TcpFlag } from '@snf/packet';
import { PacketView } from '@snf/packet/internal';
import { Chain, Outcome, openFlow, runEnd, runPacket } from '@snf/runtime/internal';
import ids from '../src/index.ts';

export function chainOf(text, options = {}) {
  const all = {
    rules: [{ path: 'test.rules', text }],
    vars: {},
    midstream: ids.options.midstream.default,
    strict: true,
    ...options,
  };
  return new Chain([{ name: 'ids', nf: ids, options: all }], { seed: 1, maxStateBytes: 1_000_000 });
}

/** Rules for any ends, numbered from 1. Each is its options, after `ACTION PROTOCOL|` if that is not `alert ip`. */
export function rules(...lines) {
  return lines
    .map((line, index) => {
      const [, head = 'alert ip', options] = /^(?:(\w+ [\w-]+)\|)?(.*)$/s.exec(line);
      return `${head} any any -> any any (${options} sid:${index + 1};)`;
    })
    .join('\n');
}

/** Runs frames, then ends their flows. A Chain among the frames takes over the live flows. */
export function run(text, frames, options = {}) {
  let chain = chainOf(text, options);
  const admission = new Admission({ maxFlows: 100, stages: chain.stages });
  const store = new StateStore();
  const flows = new Set();
  const verdicts = [];
  let lines = '';
  admission.advance(0);
  for (const frame of frames) {
    if (frame instanceof Chain) {
      chain = frame;
      continue;
    }
    const packet = new PacketView();
    packet.parse(frame, new DataView(frame.buffer, frame.byteOffset), 0, frame.length, frame.length, LinkType.ethernet);
    const flow = admission.admit(packet, 0, 0, true);
    if (!store.has(flow)) openFlow(store, flow, admission);
    flows.add(flow);
    const occasion = { flow, flags: admission.flags, nowUs: 0, number: verdicts.length + 1 };
    const outcome = runPacket(chain, store, occasion, packet);
    if (outcome > Outcome.drop) throw new Error(chain.error);
    verdicts.push(outcome === Outcome.drop ? 'drop' : 'forward');
    lines += chain.events;
  }
  for (const flow of flows) {
    const outcome = runEnd(chain, store, { flow, flags: 0, nowUs: 0, number: verdicts.length }, 'end');
    if (outcome !== Outcome.forward) throw new Error(chain.error);
    lines += chain.events;
  }
  const alerts = lines
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line).data);
  const stateBytes = Math.max(...[...flows].map((flow) => store.length(flow)));
  return { alerts, verdicts, stateBytes, sids: alerts.map(({ alert }) => alert.signature_id) };
}

export const bytesOf = (text) => Uint8Array.from(text, (char) => char.charCodeAt(0));
const OUT = { src: '10.0.0.1', srcPort: 4000, dst: '192.0.2.1', dstPort: 80 };
const BACK = { src: '192.0.2.1', srcPort: 80, dst: '10.0.0.1', dstPort: 4000 };
/** Close to the wrap of sequence numbers. */
const CLIENT_START = 2 ** 32 - 5;
const clientSeq = (at) => (CLIENT_START + at) % 2 ** 32;

export const udp = (text, more = {}) => buildFrame({ ...OUT, payload: bytesOf(text), ...more });
export const udpBack = (text) => udp(text, BACK);
/** `at` and `acked` count stream bytes from 0. */
export const client = (at, text, more = {}) =>
  udp(text, { protocol: 'tcp', tcpSeq: clientSeq(at), tcpAck: 100, ...more });
export const server = (at, text, acked = 0, more = {}) =>
  udp(text, { ...BACK, protocol: 'tcp', tcpSeq: 100 + at, tcpAck: clientSeq(acked), ...more });
export const HANDSHAKE = [
  client(-1, '', { tcpFlags: TcpFlag.syn }),
  server(-1, '', 0, { tcpFlags: TcpFlag.syn | TcpFlag.ack }),
  client(0, ''),
];
