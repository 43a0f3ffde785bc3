import type { Sender } from '../parser.ts';
import type { HttpHead } from './messages.ts';

/** What a head says of its body. The body's own bytes have the last word on chunks and codings. */
export interface Framing {
  /** `doubtful` is a declaration that only some receivers would honour. */
  chunks: 'no' | 'doubtful' | 'yes';
  /** Content-Length, or -1. */
  length: number;
  hasConflictingLengths: boolean;
  /** How many compressions are declared. */
  layers: number;
  hasBrotli: boolean;
}

const SHORTEST_NAME = 'content-length'.length;

export function framingOf(head: HttpHead, sender: Sender): Framing {
  const framing: Framing = { chunks: 'no', length: -1, hasConflictingLengths: false, layers: 0, hasBrotli: false };
  for (const { name, value } of head.headers) {
    if (name.length < SHORTEST_NAME) continue;
    const plainName = withoutJunk(name);
    if (plainName === 'content-length') addLengths(framing, value, sender);
    else if (plainName === 'content-encoding') addCodings(framing, value);
    else if (plainName === 'transfer-encoding') {
      addCodings(framing, value);
      if (!withoutJunk(value).includes('chunked')) continue;
      const isPlain = head.version === 'HTTP/1.1' && name.length === plainName.length && /^chunked$/i.test(value);
      framing.chunks = isPlain ? 'yes' : 'doubtful';
    }
  }
  return framing;
}

/** Browsers pass over NULs and other stray bytes in these headers. */
function withoutJunk(text: string): string {
  return text.replace(/[^ -~]/g, '').toLowerCase();
}

/** Of several lengths, a server takes the first. Browsers differ, and the largest hides nothing from any. */
function addLengths(framing: Framing, value: string, sender: Sender): void {
  for (const digits of value.match(/\d+/g) ?? []) {
    const length = Math.min(Number(digits), Number.MAX_SAFE_INTEGER);
    if (framing.length >= 0 && length !== framing.length) framing.hasConflictingLengths = true;
    if (framing.length < 0 || (sender === 'server' && length > framing.length)) framing.length = length;
  }
}

function addCodings(framing: Framing, value: string): void {
  for (const coding of withoutJunk(value).match(/gzip|deflate|\bbr\b/g) ?? []) {
    framing.layers++;
    if (coding === 'br') framing.hasBrotli = true;
  }
}
