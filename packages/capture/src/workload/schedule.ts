export enum PacketKind {
  syn = 0,
  synAck = 1,
  handshakeAck = 2,
  fromClient = 3,
  fromServer = 4,
}

/** Decides the packets of a workload in time order. Its fields describe the one that `advance` moved to. */
export interface Schedule {
  readonly durationUs: number;
  readonly timeUs: number;
  readonly flow: number;
  readonly kind: number;
  readonly sizeBytes: number;
  advance(): void;
}
