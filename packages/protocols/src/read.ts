import type { Context, Packet } from '@snf/runtime';
import type { Parser, Problem } from './parser.ts';
import { Reader } from './tcp/reader.ts';

/** Readers hold no flow's state: this only saves making one for each packet. */
const readers: WeakMap<object, unknown> = new WeakMap();

function readerOf<State, Message>(parser: Parser<State, Message>): Reader<State, Message> {
  if (!readers.has(parser)) readers.set(parser, new Reader(parser));
  return readers.get(parser) as Reader<State, Message>;
}

/**
 * The messages that this TCP or UDP packet completes. Call it once for every packet of the flow. Its state is in `ctx`,
 * under keys that begin with the parser's name and a dot. If a better copy replaces bytes, their messages come again.
 */
export function read<State, Message, Config, Kept>(
  parser: Parser<State, Message>,
  packet: Packet,
  ctx: Context<Config, Kept>,
): (Message | Problem)[] {
  return readerOf(parser).read(packet, ctx as unknown as Context);
}

/** For `endFlow`: the messages that waited behind a gap, or for the end of the connection. */
export function flush<State, Message, Config, Kept>(
  parser: Parser<State, Message>,
  ctx: Context<Config, Kept>,
): (Message | Problem)[] {
  return readerOf(parser).flush(ctx as unknown as Context);
}
