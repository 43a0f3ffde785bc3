import { Admission, type Reservation, type Stage } from '@snf/flows';
import { buildFrame, type FlowKey, LinkType, parseAddress } from '@snf/packet';
import { PacketView } from '@snf/packet/internal';
import type { MicroCase } from '../micro-case.ts';

const FLOWS: number = 100_000;
const PORTS_PER_HOST: number = 16;
const SERVER: string = '198.51.100.1';

const nat: Stage = {
  pools: [
    {
      addresses: Array.from({ length: 4 }, (_, index) => parseAddress(`203.0.113.${index + 1}`)),
      firstPort: 1024,
      lastPort: 65535,
      holder: () => 'src',
    },
  ],
  idleTimes: {},
  translate(key: FlowKey, reservation: Reservation | undefined): FlowKey | undefined {
    if (reservation === undefined) return undefined;
    const { protocol, dstAddress, dstPort } = key;
    return { protocol, srcAddress: reservation.address, srcPort: reservation.port, dstAddress, dstPort };
  },
};

/** Returns a function that parses and admits one packet of each flow, in a scattered order. */
function traffic(src: string, dst: string): (admission: Admission) => void {
  const frame = buildFrame({ src, dst, protocol: 'udp', dstPort: 53 });
  const view = new DataView(frame.buffer, frame.byteOffset, frame.length);
  const packet = new PacketView();
  packet.parse(frame, view, 0, frame.length, frame.length, LinkType.ethernet);
  const hostAt = packet.dstAddressAt - 2;
  const srcPortAt = frame.length - 8;
  let stride = 7919;
  return (admission: Admission): void => {
    for (let count = 0, flow = 0; count < FLOWS; count++, flow = (flow + stride) % FLOWS) {
      view.setUint16(hostAt, flow / PORTS_PER_HOST);
      view.setUint16(srcPortAt, 40000 + (flow % PORTS_PER_HOST));
      packet.parse(frame, view, 0, frame.length, frame.length, LinkType.ethernet);
      if (admission.admit(packet, count, 0, false) < 0) throw new Error('A benchmark packet was refused');
    }
    // Later rounds must not walk the records in the order of their making.
    stride = 30011;
  };
}

function knownFlows(name: string, src: string, dst: string, stages: Stage[]): MicroCase {
  return {
    name,
    per: 'packet',
    operations: FLOWS,
    setup(): () => unknown {
      const admission = new Admission({ maxFlows: FLOWS, stages });
      const send = traffic(src, dst);
      send(admission);
      return () => send(admission);
    },
  };
}

function newFlows(name: string, stages: Stage[]): MicroCase {
  return {
    name,
    per: 'flow',
    operations: FLOWS,
    setup(): () => unknown {
      const send = traffic('10.0.0.0', SERVER);
      return () => send(new Admission({ maxFlows: FLOWS, stages }));
    },
  };
}

export const cases: MicroCase[] = [
  knownFlows('parse and admit, 100k known IPv4 NAT flows', '10.0.0.0', SERVER, [nat]),
  knownFlows('parse and admit, 100k known IPv6 flows', 'fd00::', '2001:db8::1', []),
  newFlows('parse and open 100k flows', []),
  newFlows('parse and open 100k NAT flows', [nat]),
];
