enum Option {
  end = 0,
  timeResolution = 9,
  timeOffset = 14,
}

/** What an interface description block says, and the conversion of that interface's 64-bit timestamps. */
export class PcapngInterface {
  readonly linkType: number;
  /** 0 when there is no limit. */
  readonly snapLength: number;
  /** The time, in whole epoch microseconds, at which the upper word given to `setUpperTicks` begins. */
  baseUs: number = 0;
  private baseRemainder: number = 0;
  private upperTicks: number = -1;
  private readonly exactTicksPerSecond: bigint;
  private readonly ticksPerSecond: number;
  private readonly offsetSeconds: bigint;

  constructor(linkType: number, snapLength: number, ticksPerSecond: bigint, offsetSeconds: bigint) {
    this.linkType = linkType;
    this.snapLength = snapLength;
    this.exactTicksPerSecond = ticksPerSecond;
    this.ticksPerSecond = Number(ticksPerSecond);
    this.offsetSeconds = offsetSeconds;
  }

  /** A timestamp does not fit a double. Its upper word seldom changes, so only that one takes exact arithmetic. */
  setUpperTicks(upperTicks: number): void {
    if (upperTicks === this.upperTicks) return;
    const scaled = (BigInt(upperTicks) << 32n) * 1_000_000n;
    this.upperTicks = upperTicks;
    this.baseUs = Number(scaled / this.exactTicksPerSecond + this.offsetSeconds * 1_000_000n);
    this.baseRemainder = Number(scaled % this.exactTicksPerSecond);
  }

  sinceBaseUs(lowerTicks: number): number {
    return (this.baseRemainder + lowerTicks * 1e6) / this.ticksPerSecond;
  }
}

/** Reads the body of an interface description block. Gives undefined when an option overruns it. */
export function readInterface(
  view: DataView,
  start: number,
  end: number,
  littleEndian: boolean,
): PcapngInterface | undefined {
  let ticksPerSecond = 1_000_000n;
  let offsetSeconds = 0n;
  for (let at = start + 8; at + 4 <= end; ) {
    const code = view.getUint16(at, littleEndian);
    const length = view.getUint16(at + 2, littleEndian);
    if (code === Option.end) break;
    if (at + 4 + length > end) return undefined;
    if (code === Option.timeResolution && length >= 1) {
      const resolution = view.getUint8(at + 4);
      ticksPerSecond = (resolution & 0x80 ? 2n : 10n) ** BigInt(resolution & 0x7f);
    } else if (code === Option.timeOffset && length === 8) {
      offsetSeconds = view.getBigInt64(at + 4, littleEndian);
    }
    at += 4 + ((length + 3) & ~3);
  }
  const linkType = view.getUint16(start, littleEndian);
  return new PcapngInterface(linkType, view.getUint32(start + 4, littleEndian), ticksPerSecond, offsetSeconds);
}
