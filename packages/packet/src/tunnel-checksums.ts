import { adjusted, fold, markChanged, sumWords, wordDelta } from './checksum.ts';
import type { Layout } from './layout.ts';
import { Layer, TunnelKind } from './tunnel-layers.ts';

/** A sum of words, as it counts for a checksum whose words start `distance` bytes away. */
function shifted(sum: number, distance: number): number {
  return distance & 1 ? ((sum & 255) << 8) | (sum >> 8) : sum;
}

/**
 * Makes the UDP and GRE checksums around an inner packet follow its changes, by the sum of its bytes before and after.
 * That covers just its headers until its payload is written, so it costs little, and works when only headers travel.
 */
export class TunnelChecksums {
  private readonly packet: Layout;
  /** The innermost tunnel with a checksum, if any. That takes up the whole change, so those around it see none. */
  private layerAt: number = -1;
  private sum: number = 0;
  private summedEndAt: number = 0;

  constructor(packet: Layout) {
    this.packet = packet;
  }

  /** After each parse that opened a tunnel. */
  begin(): void {
    const { view, layers, depth, ipAt, frameAt, headerLength, capturedEndAt } = this.packet;
    this.layerAt = (depth - 1) * Layer.words;
    while (this.layerAt >= 0 && layers[this.layerAt + Layer.checksumAt] === 0) this.layerAt -= Layer.words;
    if (this.layerAt < 0) return;
    this.summedEndAt = Math.min(frameAt + headerLength, capturedEndAt);
    this.sum = sumWords(view, ipAt, this.summedEndAt);
  }

  /** For a change past the headers. `view` has the IP packet at `at`, with its payload as it was. */
  coverPayload(view: DataView, at: number): void {
    const { ipAt, capturedEndAt, presentEndAt } = this.packet;
    const endAt = Math.min(capturedEndAt, presentEndAt);
    if (this.layerAt < 0 || endAt <= this.summedEndAt) return;
    const summedBytes = this.summedEndAt - ipAt;
    this.sum = fold(this.sum + shifted(sumWords(view, at + summedBytes, at + endAt - ipAt), summedBytes));
    this.summedEndAt = endAt;
  }

  repair(): void {
    if (this.layerAt < 0) return;
    const { view, layers, ipAt, frameAt } = this.packet;
    const sum = sumWords(view, ipAt, this.summedEndAt);
    const gain = fold(wordDelta(this.sum, sum));
    this.sum = sum;
    if (gain % 0xffff === 0) return;
    const at = frameAt + layers[this.layerAt + Layer.checksumAt];
    const isUdp = layers[this.layerAt + Layer.kind] !== TunnelKind.gre;
    view.setUint16(at, adjusted(view.getUint16(at), shifted(gain, ipAt - at)) || (isUdp ? 0xffff : 0));
    markChanged(this.packet, at, at + 2);
  }
}
