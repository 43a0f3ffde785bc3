import type { Admission } from '@snf/flows';
import { StateStore } from '@snf/ft';
import { copyBytes, type LinkHeader, linkHeaderOf, type PacketView } from '@snf/packet/internal';
import type { Bindings } from '@snf/runtime/internal';
import { Writer } from '../wire/writer.ts';
import type { Destination } from './destination.ts';
import type { TenantFrames } from './input-queue.ts';

/** An origin is its tenant's name after a byte of length, then these, the link header, its layers and the route. */
enum At {
  startUs = 0,
  linkType = 8,
  /** Its other bits count the words of the layers. */
  hasFcs = 10,
  linkLength = 11,
  link = 13,
}

/** A binding's length has 16 bits, and a link header may be padded at will. */
const MAX_ORIGIN_BYTES: number = 4096;
const NO_ROUTE: Uint8Array = new Uint8Array(0);

export interface Origin {
  /** In epoch microseconds. */
  readonly startUs: number;
  readonly link: LinkHeader;
  readonly route: Uint8Array;
}

/**
 * Where and when each flow began, for what it sends without a packet. Live, an origin follows its flow's binding, so
 * that it outlasts the controller.
 */
export class Origins<Batch extends TenantFrames> implements Bindings {
  private readonly admission: Admission;
  private readonly destination: Destination<Batch>;
  private readonly store: StateStore = new StateStore();
  private readonly writer: Writer = new Writer();

  constructor(admission: Admission, destination: Destination<Batch>) {
    this.admission = admission;
    this.destination = destination;
  }

  has(flow: number): boolean {
    return this.store.has(flow);
  }

  /** `packet` is that frame of the batch. */
  note(flow: number, startUs: number, batch: Batch, index: number, packet: PacketView): void {
    const { writer, destination } = this;
    const name = destination.tenantName?.(batch.tenants?.[index] ?? 0) ?? '';
    const link = linkHeaderOf(packet);
    const route = destination.outlet?.routeOf(batch, index) ?? NO_ROUTE;
    const length = 1 + name.length + At.link + link.bytes.length + link.layers.byteLength + route.length;
    if (length > MAX_ORIGIN_BYTES) return;
    const start = writer.reserve(length);
    const { bytes, view } = writer;
    const at = start + 1 + name.length;
    bytes[start] = name.length;
    for (let place = 0; place < name.length; place++) bytes[start + 1 + place] = name.charCodeAt(place);
    view.setFloat64(at + At.startUs, startUs, true);
    view.setUint16(at + At.linkType, link.linkType, true);
    view.setUint8(at + At.hasFcs, Number(link.hasFcs) | (link.layers.length << 1));
    view.setUint16(at + At.linkLength, link.bytes.length, true);
    bytes.set(link.bytes, at + At.link);
    const layersAt = at + At.link + link.bytes.length;
    for (let word = 0; word < link.layers.length; word++) view.setUint16(layersAt + 2 * word, link.layers[word], true);
    bytes.set(route, layersAt + link.layers.byteLength);
    this.store.set(flow, 0, view, start, length);
    writer.leave();
  }

  /** Its arrays last until the next flow is noted. */
  of(flow: number): Origin | undefined {
    const { store } = this;
    if (!store.has(flow)) return undefined;
    const { view } = store;
    const at = store.offset(flow) + 1 + view.getUint8(store.offset(flow));
    const layersAt = at + At.link + view.getUint16(at + At.linkLength, true);
    const length = view.getUint8(at + At.hasFcs) >> 1;
    const layers = Uint16Array.from({ length }, (_, word) => view.getUint16(layersAt + 2 * word, true));
    const routeAt = layersAt + layers.byteLength;
    const part = (from: number, to: number): Uint8Array =>
      new Uint8Array(view.buffer, view.byteOffset + from, to - from);
    const [linkType, hasFcs] = [view.getUint16(at + At.linkType, true), (view.getUint8(at + At.hasFcs) & 1) !== 0];
    return {
      startUs: view.getFloat64(at + At.startUs, true),
      link: { linkType, hasFcs, layers, bytes: part(at + At.link, layersAt) },
      route: part(routeAt, store.offset(flow) + store.length(flow)),
    };
  }

  forget(flow: number): void {
    this.store.delete(flow);
  }

  /** For a flow that admission has just restored from what `writeBinding` wrote. Returns whether that had an origin. */
  restore(flow: number, binding: DataView, at: number, length: number): boolean {
    const ownLength = this.admission.bindingLength(flow);
    if (length > ownLength) this.store.set(flow, 0, binding, at + ownLength, length - ownLength);
    return length > ownLength;
  }

  bindingLength(flow: number): number {
    return this.admission.bindingLength(flow) + (this.store.has(flow) ? this.store.length(flow) : 0);
  }

  writeBinding(flow: number, to: DataView, at: number): void {
    const { admission, store } = this;
    admission.writeBinding(flow, to, at);
    if (store.has(flow))
      copyBytes(store.view, store.offset(flow), to, at + admission.bindingLength(flow), store.length(flow));
  }
}
