// What a socket's second thread shares with the first. Each count has one writer, and wraps around.

/** Powers of two, of which the board has room for up to 16. */
export enum Ring {
  receives = 8,
  sends = 4,
}

/** The board's words. */
export enum Board {
  /** Set by the first thread, and cleared by the second once it has nothing more to do with the socket. */
  isWorking = 0,
  mustRest = 1,
  /** The second thread waits for its bell. */
  isDozing = 2,
  /** The first thread's bell has been rung, and it has not yet looked. */
  isRung = 3,
  /** A send fell short, so later ones are skipped, to keep the order. */
  isHalted = 4,
  /** How many messages a receive asks for. */
  wanted = 5,
  received = 6,
  taken = 7,
  posted = 8,
  sent = 9,
  /** By place in the ring, how many messages each receive brought. */
  receiveCounts = 10,
  /** By place in the ring, how many messages each send has, and then how many of them left. */
  sendCounts = receiveCounts + 16,
  words = sendCounts + 16,
}

export interface CourierData {
  readonly board: Int32Array;
  readonly socket: number;
  /** An eventfd for each thread. */
  readonly ownerBell: number;
  readonly courierBell: number;
  /** The addresses of each call's `mmsghdr`s. */
  readonly receives: readonly bigint[];
  readonly sends: readonly bigint[];
}

/** What is written to an eventfd. */
export const RING_ONCE: Uint8Array = Uint8Array.of(1, 0, 0, 0, 0, 0, 0, 0);
