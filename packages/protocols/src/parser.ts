export type Sender = 'client' | 'server';

/** A limit was reached, or the traffic does not parse. */
export interface Problem {
  readonly kind: 'problem';
  /** A short fixed camelCase word, never the traffic's text. */
  readonly cause: string;
}

/**
 * Turns the two directions of a connection into messages. It never throws, and keeps nothing between calls:
 * `State` is plain, small, bounded data that `ctx.put` takes, and is changed in place.
 */
export interface Parser<State, Message> {
  readonly name: string;
  start(): State;
  /** Takes the stream's next bytes, cut anywhere. Messages may be views of `bytes`. */
  push(state: State, sender: Sender, bytes: Uint8Array): (Message | Problem)[];
  /** So many bytes of the stream will never come. */
  gap(state: State, sender: Sender, lostBytes: number): (Message | Problem)[];
  /** A FIN, a RST or the flow's end. */
  end(state: State, sender: Sender): (Message | Problem)[];
  /** True once it will give nothing more. */
  isDone(state: State): boolean;
  /** Takes the payload of a UDP packet. */
  datagram?(sender: Sender, bytes: Uint8Array): (Message | Problem)[];
}

export function problem(cause: string): Problem {
  return { kind: 'problem', cause };
}
