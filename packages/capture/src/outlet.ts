import { type Detour, Place } from './additions.ts';
import { Batch } from './batch.ts';
import { haveSameFrames, PCAPNG, type PcapHeader, PcapMagic } from './file-format.ts';
import type { CaptureBatch, MadeFrame, Outlet } from './frames.ts';
import { addEnhancedBlock, addRecord, addSimpleBlock, pcapStamp, snapped, stampAt } from './made-records.ts';
import { HeaderBytes } from './pcap.ts';
import { Block, interfaceIdAt, optionsWithoutHash, PcapngInterface, sectionOf } from './pcapng-blocks.ts';
import { BATCH_BYTES } from './slab.ts';
import { pcapHeader } from './write-pcap.ts';

/** What describes a packet's link: its file's header, or its interface. */
type Link = PcapHeader | PcapngInterface;

/** The bytes of a route: the number of its link, and then a pcapng's interface id or a modified pcap's fields. */
enum Route {
  detail = 4,
  bytes = 12,
}

/** Epoch microseconds in a double have no room for the fraction of another. */
function sumNs(...timesUs: number[]): bigint {
  const toNs = (us: number): bigint =>
    BigInt(Math.floor(us)) * 1000n + BigInt(Math.round((us - Math.floor(us)) * 1000));
  return timesUs.reduce((ns: bigint, us: number): bigint => ns + toNs(us), 0n);
}

function modificationOf(batch: Batch, index: number): Uint8Array | undefined {
  if (batch.format.kind !== 'pcap' || batch.format.magic !== PcapMagic.modified) return undefined;
  return batch.bytes.subarray(batch.offsets[index] - HeaderBytes.modification, batch.offsets[index]);
}

/**
 * Puts made frames into the output of a capture's batches. A capture has no MTU. Batches that belong to no file have no
 * output, and take nothing.
 */
export class CaptureOutlet implements Outlet<CaptureBatch> {
  private readonly write: (batch: CaptureBatch) => void;
  private readonly route: Uint8Array = new Uint8Array(Route.bytes);
  private readonly routeView: DataView = new DataView(this.route.buffer);
  /** Each different link that a route has named. */
  private readonly links: { readonly link: Link; readonly detour: Detour }[] = [];
  private readonly numbers: Map<string, number> = new Map();
  private readonly knownNumbers: WeakMap<Link, number> = new WeakMap();
  private lastWritten: Batch | undefined = undefined;
  private lastShiftUs: number = 0;
  /** Gathers what is sent after the last batch. */
  private tail: Batch | undefined = undefined;

  /** `write` is given the batches that follow the input's last. */
  constructor(write: (batch: CaptureBatch) => void) {
    this.write = write;
  }

  /** Must be shown each batch as it is written. */
  follow(batch: CaptureBatch): void {
    if (!(batch instanceof Batch)) return;
    this.lastWritten = batch;
    this.lastShiftUs = this.shiftBefore(batch, batch.count);
  }

  replace(batch: CaptureBatch, index: number, frame: MadeFrame): boolean {
    if (batch instanceof Batch) this.addLike(batch, index, Place.instead, frame);
    return true;
  }

  send(batch: CaptureBatch, index: number, frame: MadeFrame): boolean {
    if (batch instanceof Batch) this.addLike(batch, index, Place.after, frame);
    return true;
  }

  routeOf(batch: CaptureBatch, index: number): Uint8Array {
    const { route, routeView } = this;
    route.fill(0);
    if (!(batch instanceof Batch)) return route;
    if (batch.format.kind === 'pcap') {
      const modification = modificationOf(batch, index);
      routeView.setUint32(0, this.numberOf(batch.format));
      if (modification !== undefined) route.set(modification, Route.detail);
      return route;
    }
    const { littleEndian, interfaces } = batch.scopeAt(index);
    const id = interfaceIdAt(batch.view, batch.slab.recordStarts[index], littleEndian);
    routeView.setUint32(0, this.numberOf(interfaces[id]));
    routeView.setUint32(Route.detail, id);
    return route;
  }

  sendOn(route: Uint8Array, frame: MadeFrame, timeUs: number, batch: CaptureBatch | undefined, index: number): boolean {
    if (batch instanceof Batch) this.addOn(route, frame, timeUs, batch, index);
    else if (batch === undefined && this.lastWritten !== undefined) {
      this.tail ??= this.lastWritten.emptySequel();
      this.addOn(route, frame, timeUs, this.tail, 0);
      if (this.tail.additions.usedBytes >= BATCH_BYTES) this.flush();
    }
    return true;
  }

  flush(): void {
    const { tail } = this;
    this.tail = undefined;
    if (tail !== undefined) this.write(tail);
  }

  /** With the time and the interface of that packet. */
  private addLike(batch: Batch, index: number, place: Place, frame: MadeFrame): void {
    const { format, view, additions } = batch;
    if (format.kind === 'pcap') {
      const stamp = stampAt(view, batch.slab.recordStarts[index], format.littleEndian);
      const cut = snapped(frame, format.snapLength, batch.capturedLengths[index]);
      addRecord(additions, format, stamp, modificationOf(batch, index), cut);
    } else this.addBlockLike(batch, index, place, frame);
    additions.file(index, place);
  }

  private addBlockLike(batch: Batch, index: number, place: Place, frame: MadeFrame): void {
    const { view, slab, additions } = batch;
    const { littleEndian, interfaces } = batch.scopeAt(index);
    const recordAt = slab.recordStarts[index];
    const type = view.getUint32(recordAt, littleEndian);
    const id = interfaceIdAt(view, recordAt, littleEndian);
    const source = interfaces[id];
    const cut = snapped(frame, source.snapLength, batch.capturedLengths[index]);
    if (type !== Block.simple) {
      const options = place === Place.instead ? optionsWithoutHash(slab, index, littleEndian) : undefined;
      const at = addEnhancedBlock(
        additions,
        littleEndian,
        id,
        stampAt(view, recordAt + 12, littleEndian),
        cut,
        options,
      );
      if (place !== Place.instead) return;
      // An obsolete block differs only in its type, and in a count of drops beside the interface.
      additions.view.setUint32(at, type, littleEndian);
      additions.view.setUint32(at + 8, view.getUint32(recordAt + 8));
    } else if (cut.bytes.length === Math.min(cut.wireLength, source.snapLength || cut.wireLength)) {
      addSimpleBlock(additions, littleEndian, cut);
    } else {
      // A simple block cannot say that it was cut anywhere but at the snap length.
      const epochNs = sumNs(batch.epochUs, batch.timesUs[index], this.shiftBefore(batch, index + 1));
      addEnhancedBlock(additions, littleEndian, id, source.stampOf(epochNs), cut);
    }
  }

  private addOn(route: Uint8Array, frame: MadeFrame, timeUs: number, batch: Batch, index: number): void {
    const { format, additions } = batch;
    this.route.set(route);
    const { link, detour } = this.links[this.routeView.getUint32(0)];
    const epochNs = sumNs(timeUs, this.shiftBefore(batch, index));
    if (link instanceof PcapngInterface) {
      const id = format.kind === 'pcap' ? -1 : this.idHere(link, this.routeView.getUint32(Route.detail), batch, index);
      const cut = snapped(frame, link.snapLength);
      addEnhancedBlock(additions, link.littleEndian, Math.max(id, 0), link.stampOf(epochNs), cut);
      additions.file(index, Place.before, id < 0 ? detour : undefined);
      return;
    }
    const isHere = format.kind === 'pcap' && haveSameFrames(link, format);
    const header = isHere ? format : link;
    const modification = route.subarray(Route.detail);
    addRecord(additions, header, pcapStamp(header, epochNs), modification, snapped(frame, header.snapLength));
    additions.file(index, Place.before, isHere ? undefined : detour);
  }

  /** Of an interface that is described alike before that packet, as in the next file of a ring buffer; else -1. */
  private idHere(link: PcapngInterface, earlierId: number, batch: Batch, index: number): number {
    const { interfaces, described } = batch.scopeAt(index);
    if (earlierId < described && interfaces[earlierId].key === link.key) return earlierId;
    return interfaces.findIndex(({ key }: PcapngInterface, id: number): boolean => id < described && key === link.key);
  }

  /** What turns the run's time into the file's, just before that packet. */
  private shiftBefore(batch: Batch, index: number): number {
    if (batch.count === 0) return this.lastShiftUs;
    return batch.shifts.findLast((shift) => shift.index <= index)?.shiftUs ?? 0;
  }

  private numberOf(link: Link): number {
    let number = this.knownNumbers.get(link);
    if (number !== undefined) return number;
    const isInterface = link instanceof PcapngInterface;
    const key = isInterface ? link.key : JSON.stringify(link);
    number = this.numbers.get(key) ?? this.links.length;
    if (number === this.links.length) {
      const detour = isInterface
        ? { format: PCAPNG, header: sectionOf(link.littleEndian, [link]) }
        : { format: link, header: pcapHeader(link) };
      this.links.push({ link, detour });
      this.numbers.set(key, number);
    }
    this.knownNumbers.set(link, number);
    return number;
  }
}
