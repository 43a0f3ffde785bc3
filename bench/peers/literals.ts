import { Random } from '../../packages/capture/src/workload/random.ts';
import { At, flowOf, isTcp, payloadAt, transportSumOf } from './frames.ts';

const PLANT_EVERY_PACKETS: number = 200;
/** Of this many literals that are planted in TCP, one ends in its flow's next segment. */
const SPLIT_EVERY: number = 10;
const TAIL_BYTES: number = 3;
const ROOM_BYTES: number = 64;

function drawLiterals(): string[] {
  const random = new Random(1);
  const draw = (): string =>
    String.fromCharCode(...Array.from({ length: 6 + random.below(19) }, () => 0x20 + random.below(95)));
  return Array.from({ length: 5000 }, draw);
}

/** Printable, and 6 to 24 bytes long. */
export const LITERALS: readonly string[] = drawLiterals();

/** Writes literals into the frames of a generated capture, which it must be shown in order. */
export class Planter {
  /** "PACKET LITERAL": the number of the packet in which a literal ends, and the literal's own, both from 1. */
  readonly matches: string[] = [];
  private readonly random: Random = new Random(2);
  /** By flow, the literal whose tail is still to come. */
  private readonly unfinished: Map<number, number> = new Map();
  private packet: number = 0;

  visit(view: DataView, at: number, lengthBytes: number): void {
    const { random, unfinished } = this;
    this.packet++;
    const from = payloadAt(view, at);
    const end = at + lengthBytes;
    const flow = flowOf(view, at);
    let literal = unfinished.get(flow);
    if (literal !== undefined) {
      unfinished.delete(flow);
      write(view, from, LITERALS[literal].slice(-TAIL_BYTES));
    } else if (this.packet % PLANT_EVERY_PACKETS === 0 && end - from >= ROOM_BYTES) {
      literal = random.below(LITERALS.length);
      const text = LITERALS[literal];
      if (isTcp(view, at) && random.below(SPLIT_EVERY) === 0) {
        write(view, end - text.length + TAIL_BYTES, text.slice(0, -TAIL_BYTES));
        unfinished.set(flow, literal);
      } else {
        write(view, from + random.below(end - from - text.length + 1), text);
      }
    } else {
      return;
    }
    if (!unfinished.has(flow)) this.matches.push(`${this.packet} ${literal + 1}`);
    const checksumAt = at + At.transport + (isTcp(view, at) ? 16 : 6);
    view.setUint16(checksumAt, 0);
    view.setUint16(checksumAt, transportSumOf(view, at, lengthBytes) ^ 0xffff || 0xffff);
  }
}

function write(view: DataView, at: number, text: string): void {
  for (let index = 0; index < text.length; index++) view.setUint8(at + index, text.charCodeAt(index));
}
