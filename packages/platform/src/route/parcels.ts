import { MAX_MESSAGE_BYTES, MessageAt } from '@snf/ports/internal';

const MIN_PARCEL_BYTES: number = 2048;
const MAX_FREE_BYTES: number = 8 * 1024 * 1024;
const MAX_TENANT_BYTES: number = 4 * 1024 * 1024;
const MAX_TOTAL_BYTES: number = 128 * 1024 * 1024;
/** The second half of the total is for tenants that hold less than this, so that busy ones cannot crowd them out. */
const MODEST_BYTES: number = 64 * 1024;

/** One message of a tenant's packets. */
export class Parcel {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  endAt: number = MessageAt.body;
  packets: number = 0;
  frameBytes: number = 0;
  sinceMs: number = 0;
  /** It was given to a socket, and is billed. */
  wasHanded: boolean = false;
  /** Writes that may still read it. */
  writes: number = 0;

  constructor(sizeBytes: number) {
    this.bytes = new Uint8Array(sizeBytes);
    this.view = new DataView(this.bytes.buffer);
  }
}

/** All the memory in which packets wait, and its bounds. */
export class Parcels {
  private readonly freeBySize: Map<number, Parcel[]> = new Map();
  private freeBytes: number = 0;
  private usedBytes: number = 0;

  /** Undefined if a tenant that holds `heldBytes` may have no more. */
  take(wantedBytes: number, heldBytes: number): Parcel | undefined {
    const totalBytes = heldBytes < MODEST_BYTES ? MAX_TOTAL_BYTES : MAX_TOTAL_BYTES / 2;
    if (heldBytes >= MAX_TENANT_BYTES || this.usedBytes >= totalBytes) return undefined;
    const sizeBytes = Math.min(1 << (32 - Math.clz32(Math.max(wantedBytes, MIN_PARCEL_BYTES) - 1)), MAX_MESSAGE_BYTES);
    this.usedBytes += sizeBytes;
    const parcel = this.freeBySize.get(sizeBytes)?.pop();
    if (parcel === undefined) return new Parcel(sizeBytes);
    this.freeBytes -= sizeBytes;
    parcel.endAt = MessageAt.body;
    parcel.packets = parcel.frameBytes = 0;
    parcel.wasHanded = false;
    return parcel;
  }

  giveBack(parcel: Parcel): void {
    const sizeBytes = parcel.bytes.length;
    this.usedBytes -= sizeBytes;
    // A function that claims to have what it has not read must not get to read the next tenant's packets.
    if (parcel.writes > 0 || this.freeBytes + sizeBytes > MAX_FREE_BYTES) return;
    this.freeBytes += sizeBytes;
    const free = this.freeBySize.get(sizeBytes);
    if (free === undefined) this.freeBySize.set(sizeBytes, [parcel]);
    else free.push(parcel);
  }
}
