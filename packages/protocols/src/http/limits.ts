/** What the HTTP parser keeps at most. Each limit has its `Problem`. */
export const HTTP_LIMITS = {
  /** Of a head, or of trailers: `httpHeadTooLong`. */
  headBytes: 65_536,
  /** In a head: `httpTooManyHeaders`. Those beyond it still frame the body. */
  headers: 256,
  /** HEAD and CONNECT requests that await a response; other requests take no room: `httpTooManyPipelined`. */
  pipelined: 64,
  /** Of one body: `httpCompressedTooLong`. */
  compressedBytes: 131_072,
  /** Of one body, in each layer: `httpInflatedTooLong`. */
  inflatedBytes: 262_144,
  /** Codings on one body: `httpTooManyCodings`. */
  layers: 4,
} as const;
