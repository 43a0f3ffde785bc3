import type { Message } from '@snf/core';
import type { Node } from './node.ts';

/** Watches a simulation from outside: it sees the wire and the output, and nothing inside a role. */
export interface Observer {
  started?(node: Node): void;
  sent?(from: Node, to: Node, message: Message): void;
  /** Before the receiver acts on it. */
  delivering?(from: Node, to: Node, message: Message): void;
  /** After the receiver has handled it. */
  delivered?(from: Node, to: Node, message: Message): void;
  /** A packet left, by its number in the input. */
  released?(packet: number): void;
}
