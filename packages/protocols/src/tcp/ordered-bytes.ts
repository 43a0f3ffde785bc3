import type { Parser, Sender } from '../parser.ts';

/** `offset` counts from the stream's start, and goes back when a better copy replaces bytes. A datagram's is 0. */
export type BytesMessage =
  | { readonly kind: 'bytes'; readonly sender: Sender; readonly offset: number; readonly bytes: Uint8Array }
  | { readonly kind: 'gap'; readonly sender: Sender; readonly offset: number; readonly lostBytes: number }
  | { readonly kind: 'end'; readonly sender: Sender; readonly offset: number };

/** The parser that parses nothing: it gives each direction's bytes in order. */
export const orderedBytes: Parser<Record<Sender, number>, BytesMessage> = {
  name: 'bytes',
  start: () => ({ client: 0, server: 0 }),
  push(offsets, sender, bytes) {
    offsets[sender] += bytes.length;
    return [{ kind: 'bytes', sender, offset: offsets[sender] - bytes.length, bytes }];
  },
  gap(offsets, sender, lostBytes) {
    offsets[sender] += lostBytes;
    return [{ kind: 'gap', sender, offset: offsets[sender] - lostBytes, lostBytes }];
  },
  end: (offsets, sender) => [{ kind: 'end', sender, offset: offsets[sender] }],
  isDone: () => false,
  datagram: (sender, bytes) => [{ kind: 'bytes', sender, offset: 0, bytes }],
};
