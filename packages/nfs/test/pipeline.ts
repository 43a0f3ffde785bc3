import { Admission, Refusal } from '@snf/flows';
import { StateStore } from '@snf/ft';
import { LinkType } from '@snf/packet';
import { PacketView } from '@snf/packet/internal';
import { Chain, Outcome, openFlow, runPacket } from '@snf/runtime/internal';

export function parsed(frame) {
  const packet = new PacketView();
  const view = new DataView(frame.buffer, frame.byteOffset, frame.length);
  packet.parse(frame, view, 0, frame.length, frame.length, LinkType.ethernet);
  return packet;
}

const SETTINGS = { seed: 1, maxStateBytes: 1_000_000 };

/** Admission and a chain in one process. The function returned gives the frame that leaves, a verdict or a Refusal. */
export function pipeline(...links) {
  let chain = new Chain(links, SETTINGS);
  const admission = new Admission({ maxFlows: 1000, stages: chain.stages });
  const store = new StateStore();
  let packets = 0;
  const send = (input, timeUs = 0, upcoming = []) => {
    const frame = input.slice();
    const packet = parsed(frame);
    admission.advance(timeUs);
    for (let slot = admission.pollExpired(); slot >= 0; slot = admission.pollExpired()) {
      store.delete(slot);
      admission.recycle(slot);
    }
    let slot = admission.admit(packet, timeUs, 0, false);
    if (slot === Refusal.needsLookahead) {
      for (const later of upcoming) admission.foresee(parsed(later), 0, timeUs);
      slot = admission.admit(packet, timeUs, 0, true);
    }
    if (slot < 0) return slot;
    if (!store.has(slot)) openFlow(store, slot, admission);
    const occasion = { flow: slot, flags: admission.flags, nowUs: admission.flowTimeUs, number: ++packets };
    const outcome = runPacket(chain, store, occasion, packet);
    if (outcome === Outcome.reject) return 'reject';
    if (outcome > Outcome.drop) throw new Error(chain.error);
    return outcome === Outcome.drop ? 'drop' : frame;
  };
  return Object.assign(send, {
    /** Sends frames at one time, with each able to look ahead to the rest. */
    all: (frames) => frames.map((frame, at) => send(frame, 0, frames.slice(at + 1))),
    /** Changes the options under the live flows. */
    reconfigure(...changed) {
      chain = new Chain(changed, SETTINGS);
      admission.setStages(chain.stages);
    },
    warnings: chain.warnings,
  });
}
