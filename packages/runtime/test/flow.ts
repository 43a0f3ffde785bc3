import { Admission } from '@snf/flows';
import { EditedWords } from '@snf/ft/internal';
import { buildFrame, LinkType } from '@snf/packet';
import { PacketView } from '@snf/packet/internal';
import { Chain } from '../src/internal.ts';

export const nf = (processPacket, more = {}) => ({ name: 'test', processPacket, ...more });

export const chainOf = (nfs, settings = {}) =>
  new Chain(
    nfs.map((one) => ({ name: one.name, nf: one, options: {} })),
    { seed: 1, maxStateBytes: 1_000_000, ...settings },
  );

/** One flow whose state is carried from call to call, away from offset 0 and with other bytes around it. */
export function openFlow(srcPort = 1000) {
  const frame = buildFrame({ src: '10.0.0.1', dst: '192.0.2.1', protocol: 'udp', srcPort, dstPort: 53, payload: 'hi' });
  const packet = new PacketView();
  const view = new DataView(frame.buffer, frame.byteOffset, frame.length);
  packet.parse(frame, view, 0, frame.length, frame.length, LinkType.ethernet);
  const admission = new Admission({ maxFlows: 4, stages: [] });
  admission.advance(0);
  const slot = admission.admit(packet, 0, 0, true);
  const fresh = new DataView(new ArrayBuffer(2 + admission.bindingLength(slot)));
  fresh.setUint16(0, fresh.byteLength - 2, true);
  admission.writeBinding(slot, fresh, 2);
  const placed = () => {
    const bytes = new Uint8Array(flow.state.length + 20).fill(0xee);
    bytes.set(flow.state, 7);
    return [new DataView(bytes.buffer, 2), 5, flow.state.length];
  };
  const flow = {
    state: new Uint8Array(fresh.buffer),
    packets: 0,
    valueBytes: () => flow.state.length - fresh.byteLength,
    send(chain, flags = 0) {
      const [state, at, length] = placed();
      chain.edited = new EditedWords();
      const outcome = chain.process(packet, flags, 5, ++flow.packets, state, at, length);
      const input = new Uint8Array(state.buffer, 7, length);
      // As a logger does, so that every test of state also checks the list of edited words.
      const { offsets, count, areTooMany } = chain.edited;
      if (areTooMany) flow.state = input.slice();
      for (const offset of offsets.subarray(0, count)) flow.state.set(input.subarray(offset, offset + 4), offset);
      if (count > 0 && !chain.hasEditedInPlace) throw new Error('an edit was listed, but none was made');
      if (Buffer.compare(input, flow.state)) throw new Error('the input changed where no edit was listed');
      if (chain.nextStateLength >= 0)
        flow.state = new Uint8Array(chain.nextState.buffer.slice(0, chain.nextStateLength));
      return outcome;
    },
    /** Runs `body` as one packet of an NF of its own chain, and returns that chain with the outcome. */
    run(body, settings = {}) {
      const chain = chainOf([nf((_, ctx) => void body(ctx))], settings);
      return Object.assign(chain, { outcome: flow.send(chain) });
    },
    read(key) {
      let value: unknown;
      const { error } = flow.run((ctx) => {
        value = ctx.get(key);
      });
      if (error) throw new Error(error);
      return value;
    },
    end: (chain) => chain.end('idle', 9, flow.packets, ...placed()),
  };
  return flow;
}
