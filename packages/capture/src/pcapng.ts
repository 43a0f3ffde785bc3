import { type FileFormat, PCAPNG, startsPcap } from './file-format.ts';
import { type Format, Limit, packetTooLarge, type Timeline } from './format.ts';
import { Block, BlockBytes, BYTE_ORDER_MAGIC, findHash, interfaceIdAt, PcapngInterface } from './pcapng-blocks.ts';
import type { Slab } from './slab.ts';

function holdsPacket(type: number): boolean {
  return type === Block.enhanced || type === Block.simple || type === Block.obsolete;
}

/** The length of a block's fixed fields, from its start. */
function headerBytesOf(type: number): number {
  if (type === Block.enhanced || type === Block.obsolete) return 28;
  if (type === Block.simple) return 12;
  if (type === Block.interface) return 16;
  return type === Block.section ? 24 : 8;
}

export class PcapngFormat implements Format {
  readonly file: FileFormat = PCAPNG;
  hasEnded: boolean = false;
  neededBytes: number = BlockBytes.empty;
  problem: string | undefined = undefined;
  private littleEndian: boolean = true;
  private interfaces: PcapngInterface[] = [];
  private readonly timeline: Timeline;

  constructor(timeline: Timeline) {
    this.timeline = timeline;
  }

  scan(slab: Slab, end: number): number {
    let at = 0;
    this.noteScope(slab);
    while (this.has(BlockBytes.empty, at, end) && this.readBlock(slab, at, end)) at += this.neededBytes;
    return at;
  }

  nameRecord(view: DataView, presentBytes: number, packets: number): string {
    const type = presentBytes >= 4 ? view.getUint32(0, this.littleEndian) : 0;
    if (holdsPacket(type)) return `packet ${packets + 1}`;
    const name = type === Block.section ? 'the section header' : 'the block';
    return packets === 0 ? `${name} before packet 1` : `${name} after packet ${packets}`;
  }

  /** True when the block is whole and valid. Its length is then in `neededBytes`. */
  private readBlock(slab: Slab, at: number, end: number): boolean {
    const { view } = slab;
    const type = view.getUint32(at, this.littleEndian);
    if (type !== Block.enhanced && startsPcap(view, at)) {
      this.hasEnded = true;
      return false;
    }
    if (type === Block.section) {
      this.littleEndian = view.getUint32(at + 8, true) === BYTE_ORDER_MAGIC;
      if (view.getUint32(at + 8, this.littleEndian) !== BYTE_ORDER_MAGIC) {
        return this.fail('is corrupt: it has no pcapng byte-order mark');
      }
    }
    const length = view.getUint32(at + 4, this.littleEndian);
    const headerBytes = headerBytesOf(type);
    if (length > Limit.blockBytes) {
      return this.fail(`claims a block of ${length} bytes, over the limit of 16 MiB; the capture is probably corrupt`);
    }
    if (length < headerBytes + BlockBytes.trailer || (length & 3) !== 0) {
      return this.fail(`is corrupt: its block cannot be ${length} bytes long`);
    }
    if (holdsPacket(type)) return this.has(headerBytes, at, end) && this.readPacket(slab, type, at, length, end);
    if (!this.isWhole(view, at, length, end)) return false;
    if (type !== Block.section && type !== Block.interface) return true;
    const isValid = type === Block.section ? this.startSection(view, at) : this.addInterface(view, at, length);
    if (isValid) this.noteScope(slab);
    return isValid;
  }

  private noteScope({ scopes, count }: Slab): void {
    const { littleEndian, interfaces } = this;
    if (scopes.at(-1)?.index === count) scopes.pop();
    scopes.push({ index: count, littleEndian, interfaces, described: interfaces.length });
  }

  /** Judges the fixed fields before it asks for the rest, so a bad length never takes memory. */
  private readPacket(slab: Slab, type: number, at: number, length: number, end: number): boolean {
    const { view } = slab;
    const { littleEndian, timeline } = this;
    const id = interfaceIdAt(view, at, littleEndian);
    if (id >= this.interfaces.length) return this.fail(`uses interface ${id}, which its section does not describe`);
    const source = this.interfaces[id];

    const isSimple = type === Block.simple;
    const offset = at + headerBytesOf(type);
    const roomBytes = at + length - BlockBytes.trailer - offset;
    const wire = view.getUint32(offset - 4, littleEndian);
    const captured = isSimple
      ? Math.min(wire, roomBytes, source.snapLength || wire)
      : view.getUint32(offset - 8, littleEndian);
    if (captured > Limit.packetBytes) return this.fail(packetTooLarge(captured));
    if (captured > roomBytes) return this.fail(`is corrupt: it claims ${captured} bytes in a block of ${length}`);
    if (!this.isWhole(view, at, length, end)) return false;

    if (!isSimple) {
      source.setUpperTicks(view.getUint32(at + 12, littleEndian));
      const sinceBaseUs = source.sinceBaseUs(view.getUint32(at + 16, littleEndian));
      if (!timeline.hasEpoch) {
        timeline.epochUs = source.baseUs + Math.floor(sinceBaseUs);
        timeline.hasEpoch = true;
      }
      timeline.lastTimeUs = source.baseUs - timeline.epochUs + sinceBaseUs;
    }
    const index = slab.add(at, at + length, offset, captured, wire, source.linkType);
    slab.timesUs[index] = timeline.lastTimeUs;
    if (!isSimple && roomBytes - captured >= 4) findHash(slab, index, littleEndian);
    return true;
  }

  private startSection(view: DataView, at: number): boolean {
    const major = view.getUint16(at + 12, this.littleEndian);
    const minor = view.getUint16(at + 14, this.littleEndian);
    if (major !== 1) return this.fail(`has the unsupported pcapng version ${major}.${minor}`);
    // The output is streamed and may omit packets, so its section length is unknown.
    view.setBigInt64(at + 16, -1n);
    this.interfaces = [];
    return true;
  }

  private addInterface(view: DataView, at: number, length: number): boolean {
    if (this.interfaces.length === Limit.interfaces) {
      return this.fail(`takes its section over the limit of ${Limit.interfaces} interfaces`);
    }
    const described = new PcapngInterface(view, at + 8, at + length - BlockBytes.trailer, this.littleEndian);
    if (described.hasOverrun) return this.fail('is corrupt: an interface option runs past its end');
    this.interfaces.push(described);
    return true;
  }

  private isWhole(view: DataView, at: number, length: number, end: number): boolean {
    if (!this.has(length, at, end)) return false;
    const repeated = view.getUint32(at + length - BlockBytes.trailer, this.littleEndian);
    return repeated === length || this.fail(`is corrupt: its two block lengths differ (${length} and ${repeated})`);
  }

  private has(neededBytes: number, at: number, end: number): boolean {
    this.neededBytes = neededBytes;
    return at + neededBytes <= end;
  }

  private fail(problem: string): false {
    this.problem = problem;
    return false;
  }
}
