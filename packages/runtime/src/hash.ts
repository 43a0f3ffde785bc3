/** Folds 32 bits into a hash; every input bit reaches every output bit. */
function mix(hash: number, word: number): number {
  let bits = (hash + 0x9e3779b9) ^ word;
  bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return bits ^ (bits >>> 16);
}

function mixInteger(hash: number, value: number): number {
  return mix(mix(hash, value | 0), (value / 2 ** 32) | 0);
}

export function hashText(text: string): number {
  let hash = 0;
  for (let i = 0; i < text.length; i++) hash = mix(hash, text.charCodeAt(i));
  return hash;
}

/** A number in [0, 1) with 53 random bits, as a pure function of its arguments. */
export function draw(stream: number, packetNumber: number, flowHash: number, callCount: number): number {
  const high = mix(mix(mixInteger(stream, packetNumber), flowHash), callCount);
  const low = mixInteger(mix(mix(~stream, callCount), flowHash), packetNumber);
  return ((high >>> 5) * 2 ** 26 + (low >>> 6)) / 2 ** 53;
}
