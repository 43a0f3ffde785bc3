import ids from '@snf/ids';
import { buildFrame, LinkType } from '@snf/packet';
import { PacketView } from '@snf/packet/internal';
import type { MicroCase } from '../micro-case.ts';
import { flowThrough } from './runtime.ts';

const RULES: number = 5000;
const PACKETS: number = 1000;
const PAYLOAD_BYTES: number = 700;
const TCP_SEQ_AT: number = 38;

function letterSource(): (count: number) => string {
  let seed = 1;
  const letter = (): number => {
    seed = (Math.imul(seed, 1_103_515_245) + 12_345) >>> 0;
    return 97 + ((seed >>> 16) % 26);
  };
  return (count) => String.fromCharCode(...Array.from({ length: count }, letter));
}

/** One TCP stream of random letters, under rules that raise no alert. */
function streamCase(name: string, optionsOf: (letters: (count: number) => string) => string): MicroCase {
  const setup = (): (() => number) => {
    const letters = letterSource();
    const lines = Array.from({ length: RULES }, (_, index) => `alert tcp (${optionsOf(letters)} sid:${index + 1};)`);
    const options = { rules: [{ path: 'bench', text: lines.join('\n') }], vars: {}, midstream: true, strict: true };
    const packets = Array.from({ length: PACKETS }, () => {
      const payload = letters(PAYLOAD_BYTES);
      const frame = buildFrame({
        src: '10.0.0.1',
        dst: '192.0.2.1',
        protocol: 'tcp',
        srcPort: 999,
        dstPort: 80,
        payload,
      });
      const packet = new PacketView();
      packet.parse(
        frame,
        new DataView(frame.buffer, frame.byteOffset),
        0,
        frame.length,
        frame.length,
        LinkType.ethernet,
      );
      return packet;
    });
    const run = flowThrough({ name: 'ids', nf: ids, options }, packets[0]);
    let seq = 0;
    return (): number => {
      let stateLength = 0;
      for (const packet of packets) {
        packet.view.setInt32(TCP_SEQ_AT, seq);
        seq = (seq + PAYLOAD_BYTES) | 0;
        stateLength = run(packet);
      }
      return stateLength;
    };
  };
  return { name: `ids: ${name}, ${PAYLOAD_BYTES}-byte segments`, per: 'packet', operations: PACKETS, setup };
}

export const cases: MicroCase[] = [
  streamCase(`${RULES} literals`, (letters) => `content:"${letters(12)}";`),
  streamCase(`${RULES} caseless literals of 4 bytes`, (letters) => `content:"${letters(4)}"; nocase; noalert;`),
  streamCase(
    `${RULES} pairs of contents`,
    (letters) => `content:"${letters(12)}"; content:"${letters(4)}"; distance:0;`,
  ),
];
