import { Admission } from '@snf/flows';
import { LinkType, PacketView } from '@snf/packet';
import { Chain, Outcome } from '@snf/runtime/chain';

export function parsed(frame) {
  const packet = new PacketView();
  const view = new DataView(frame.buffer, frame.byteOffset, frame.length);
  packet.parse(frame, view, 0, frame.length, frame.length, LinkType.ethernet);
  return packet;
}

/** Admission and a chain in one process. The function returned gives the frame that leaves, 'drop' or a Refusal. */
export function pipeline(...links) {
  const chain = new Chain(links, { seed: 1, maxStateBytes: 1_000_000 });
  const admission = new Admission({ maxFlows: 1000, stages: chain.stages });
  const states = new Map();
  let packets = 0;
  return (input, timeUs = 0) => {
    const frame = input.slice();
    const packet = parsed(frame);
    admission.advance(timeUs);
    for (let slot = admission.pollExpired(); slot >= 0; slot = admission.pollExpired()) {
      states.delete(slot);
      admission.recycle(slot);
    }
    const slot = admission.admit(packet, timeUs, 0, true);
    if (slot < 0) return slot;
    if (!states.has(slot)) {
      const fresh = new DataView(new ArrayBuffer(2 + admission.bindingLength(slot)));
      fresh.setUint16(0, fresh.byteLength - 2, true);
      admission.writeBinding(slot, fresh, 2);
      states.set(slot, fresh);
    }
    const state = states.get(slot);
    const outcome = chain.process(packet, admission.flags, admission.flowTimeUs, ++packets, state, 0, state.byteLength);
    if (outcome > Outcome.drop) throw new Error(chain.error);
    if (chain.nextStateLength >= 0) {
      states.set(slot, new DataView(chain.nextState.buffer.slice(0, chain.nextStateLength)));
    }
    return outcome === Outcome.drop ? 'drop' : frame;
  };
}
