import { AddressSet, buildFrame, formatAddress, LinkType, parseAddress } from '@snf/packet';
import { PacketView } from '@snf/packet/internal';
import { Admission, Admitted, BindingView, stageIdsOf } from '../src/index.ts';

const inside = new AddressSet(['10.0.0.0/8', 'fd00::/8']);

export function natStage({ addresses = ['203.0.113.1'], firstPort = 5000, lastPort = 5003, idleTimes = {} } = {}) {
  const holder = (key) => {
    if (inside.has(key.srcAddress) === inside.has(key.dstAddress)) return undefined;
    return inside.has(key.srcAddress) ? 'src' : 'dst';
  };
  return {
    pools: [{ addresses: addresses.map((text) => parseAddress(text)), firstPort, lastPort, holder, holderOpens: true }],
    idleTimes,
    translate(key, reservation) {
      if (reservation === undefined) return undefined;
      return { ...key, [`${holder(key)}Address`]: reservation.address, [`${holder(key)}Port`]: reservation.port };
    },
  };
}

export function redirectStage(from, to, idleTimes = {}) {
  const translate = (key) =>
    key.dstAddress === parseAddress(from) ? { ...key, dstAddress: parseAddress(to) } : undefined;
  return { pools: [], idleTimes, translate };
}

/** `ends` is "address/port address/port". */
export function frameOf(ends, spec = {}) {
  const [src, srcPort, dst, dstPort] = ends.split(/[ /]/);
  return buildFrame({ src, dst, srcPort: Number(srcPort), dstPort: Number(dstPort), protocol: 'udp', ...spec });
}

export function icmpError(src, dst, quotedFrame) {
  return buildFrame({ src, dst, protocol: 'icmp', icmpType: 3, icmpCode: 3, payload: quotedFrame.slice(14, 42) });
}

export function parse(frame) {
  const packet = new PacketView();
  const view = new DataView(frame.buffer, frame.byteOffset, frame.length);
  packet.parse(frame, view, 0, frame.length, frame.length, LinkType.ethernet);
  return packet;
}

function endsOf(key) {
  return key && `${formatAddress(key.srcAddress)}/${key.srcPort} ${formatAddress(key.dstAddress)}/${key.dstPort}`;
}

/** Drives an Admission as an engine does. */
export class Driver {
  ended = [];
  guesses = [];
  guessed = 0;
  takesPlainPath = true;
  admitted = new Admitted();

  constructor(stages = [], options = {}) {
    this.admission = new Admission({ maxFlows: 1000, stages, ...options }, this.admitted);
    this.stageIds = stageIdsOf(stages);
  }

  setStages(stages) {
    this.admission.setStages(stages);
    this.stageIds = stageIdsOf(stages);
  }

  binding(slot) {
    const view = new DataView(new ArrayBuffer(3 + this.admission.bindingLength(slot)));
    this.admission.writeBinding(slot, view, 3);
    const binding = new BindingView();
    binding.stageIds = this.stageIds;
    binding.bind(view, 3);
    const after = Array.from({ length: Math.max(1, this.stageIds.length) }, (_, stage) =>
      endsOf(binding.keyAfter(stage)),
    );
    return { key: endsOf(binding.keyBefore(0)), after, translated: after.findLast((ends) => ends !== undefined) };
  }

  /** Returns the flows that ended. */
  advance(timeUs) {
    this.admission.advance(timeUs);
    return this.drain(() => this.admission.pollExpired());
  }

  endAll() {
    return this.drain(() => this.admission.pollAny());
  }

  drain(poll) {
    const start = this.ended.length;
    for (let slot = poll(); slot !== -1; slot = poll()) {
      this.ended.push({ slot, key: this.binding(slot).key, timeUs: this.admission.flowTimeUs });
    }
    return this.ended.slice(start);
  }

  /** Tries the guesses for the last few packets, oldest first: a stale or wrong one must never be taken. */
  admitByGuess(frame, timeUs, tenant) {
    const { admitted } = this;
    const { plain } = this.admission;
    const frames = {
      bytes: frame,
      view: new DataView(frame.buffer, frame.byteOffset, frame.length),
      offsets: [0],
      capturedLengths: [frame.length],
      wireLengths: [frame.length],
      linkTypes: [LinkType.ethernet],
      timesUs: [timeUs],
      tenants: [tenant],
    };
    plain.lookUp(frames, 0, 1, new PacketView());
    this.guesses = [...this.guesses.slice(-8), plain.guesses[0]];
    admitted.count = 0;
    for (plain.guesses[0] of this.takesPlainPath ? this.guesses : []) {
      if (plain.admit(frames, 0, 1) === 0) continue;
      this.guessed++;
      return { slot: admitted.flows[0], flags: admitted.flags[0], timeUs: admitted.flowTimesUs[0] };
    }
    return undefined;
  }

  send(spec, timeUs = 0, { tenant = 0, lookedAhead = false } = {}) {
    this.advance(timeUs);
    const frame = typeof spec === 'string' ? frameOf(spec) : spec;
    const guessed = this.admitByGuess(frame, timeUs, tenant);
    if (guessed !== undefined) return { ...guessed, ...this.binding(guessed.slot) };
    const slot = this.admission.admit(parse(frame), timeUs, tenant, lookedAhead);
    if (slot < 0) return { refusal: slot };
    return { slot, flags: this.admission.flags, timeUs: this.admission.flowTimeUs, ...this.binding(slot) };
  }
}
