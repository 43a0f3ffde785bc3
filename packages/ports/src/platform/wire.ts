// What a platform and a function's controller say over their stream socket. Numbers are little-endian.

export enum MessageKind {
  /** Either way: `count` records. */
  packets = 1,
  /** From the function: it has the oldest `packets` message, which the platform would otherwise give to its successor. */
  taken = 2,
  /** From the function: it takes no more. */
  stopped = 3,
}

export enum MessageAt {
  kind = 0,
  count = 2,
  bodyBytes = 4,
  body = 8,
}

/** The frame follows the route. Only the platform reads a route: the function hands it back as it is. */
export enum RecordAt {
  frameBytes = 0,
  routeBytes = 4,
  /** The longest frame that may be made in answer. 0 in a record that no packet caused. */
  roomBytes = 6,
  linkType = 8,
  route = 10,
}

/** With its header. */
export const MAX_MESSAGE_BYTES: number = 128 * 1024;
export const MAX_MESSAGE_RECORDS: number = 256;

export function writeMessageHeader(view: DataView, at: number, kind: MessageKind, count: number, bytes: number): void {
  view.setUint16(at + MessageAt.kind, kind, true);
  view.setUint16(at + MessageAt.count, count, true);
  view.setUint32(at + MessageAt.bodyBytes, bytes, true);
}

export function frameAtOf(view: DataView, recordAt: number): number {
  return recordAt + RecordAt.route + view.getUint16(recordAt + RecordAt.routeBytes, true);
}

export function frameBytesOf(view: DataView, recordAt: number): number {
  return view.getUint32(recordAt + RecordAt.frameBytes, true);
}
