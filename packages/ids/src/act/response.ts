import type { Context, Packet, Value, Verdict } from '@snf/runtime';
import type { Datagram, Rule } from '../rules/rule.ts';
import type { Share, Step } from './judge.ts';
import { readNotes } from './notes.ts';
import { rejectionForReceiver } from './reject.ts';
import { withinBounds } from './within-bounds.ts';

/** Under the runtime's limits for one packet, which would fail it. Those on shares leave room for other NFs. */
const MAX_ALERT_BYTES: number = 900_000;
const MAX_SHARED_BYTES: number = 400_000;
const MAX_SHARED_ALERT_BYTES: number = 250_000;
const MAX_SHARES: number = 64;
const STEP_BYTES: number = 150;
const MAX_JSON_BYTES_PER_CHAR: number = 6;

/** No less than its length as JSON. */
function sizeOf(value: Value | undefined): number {
  if (typeof value === 'string') return 3 + value.length * (/[^ !#-[\]-~]/.test(value) ? MAX_JSON_BYTES_PER_CHAR : 1);
  if (value instanceof Uint8Array) return 7 + 2 * value.length;
  if (typeof value !== 'object' || value === null) return value === undefined ? 5 : String(value).length + 3;
  let sum = 3;
  for (const name in value) sum += sizeOf(name) + sizeOf((value as Record<string, Value | undefined>)[name]);
  return sum;
}

export function flowKeyOf(flowId: number): string {
  return `flow ${flowId}`;
}

/** What leaves the ids for one packet, or for the end of a flow: alerts, shares and rejections. */
export class Response {
  private readonly dropsLater: boolean;
  private shares: (Share & { readonly key: string })[] = [];
  private readonly rejected: { rejects: Rule['rejects']; sender: Pick<Datagram, 'srcAddress' | 'srcPort'> }[] = [];
  private matches: number = 0;
  private alertBytes: number = 0;
  private sharedBytes: number = 0;

  constructor(dropsLater: boolean) {
    this.dropsLater = dropsLater;
  }

  begin(): void {
    this.matches = this.alertBytes = this.sharedBytes = 0;
    if (this.shares.length > 0) this.shares = [];
    if (this.rejected.length > 0) this.rejected.length = 0;
  }

  emit(ctx: Context, make: () => Value): void {
    const alert = this.alertBytes < MAX_ALERT_BYTES ? make() : undefined;
    this.alertBytes += sizeOf(alert) + STEP_BYTES;
    if (alert === undefined || this.alertBytes > MAX_ALERT_BYTES) ctx.count('tooManyAlerts');
    else withinBounds(ctx, 'tooManyAlerts', () => ctx.emit(alert));
  }

  /** The record, if there is room to share it. */
  sharedAlert(ctx: Context, make: () => Value): Value | undefined {
    const alert = this.sharedBytes < MAX_SHARED_ALERT_BYTES ? make() : undefined;
    const sizeBytes = sizeOf(alert);
    if (alert !== undefined && this.sharedBytes + sizeBytes < MAX_SHARED_BYTES) {
      this.sharedBytes += sizeBytes;
      return alert;
    }
    ctx.count('tooManyAlerts');
    return undefined;
  }

  nextMatch(): number {
    return this.matches++;
  }

  /** Queues the steps of one match. Each joins its key's last share, unless that runs before the step ahead of it. */
  share(ctx: Context, steps: readonly (readonly [key: string, step: Step])[]): void {
    const { shares } = this;
    for (const [, step] of steps) this.sharedBytes += STEP_BYTES + (step.kind === 'bit' ? 2 * step.bit.name.length : 0);
    if (shares.length >= MAX_SHARES || this.sharedBytes > MAX_SHARED_BYTES) {
      ctx.count('tooManyShares');
      return;
    }
    let earliest = 0;
    for (const [key, step] of steps) {
      const last = shares.findLastIndex((share) => share.key === key);
      earliest = last >= earliest ? last : shares.push({ key, isFirst: shares.length === 0, steps: [] }) - 1;
      shares[earliest].steps.push(step);
    }
  }

  reject(rejects: Rule['rejects'], { srcAddress, srcPort }: Datagram): void {
    this.rejected.push({ rejects, sender: { srcAddress, srcPort } });
  }

  /** Returns the verdict, which may now be a rejection. */
  finishPacket(ctx: Context, packet: Packet, verdict: Verdict): Verdict {
    const notes = this.dropsLater ? readNotes(ctx) : undefined;
    if (notes?.mayBeDropped) this.share(ctx, [[flowKeyOf(notes.id ?? 0), { kind: 'askDropped', match: -1 }]]);
    this.finish(ctx);
    return this.rejected.length === 0 ? verdict : this.answer(ctx, packet);
  }

  finish(ctx: Context): void {
    if (this.shares.length === 0) return;
    withinBounds(ctx, 'tooManyShares', () => {
      for (const { key, isFirst, steps } of this.shares) ctx.share(key, { isFirst, steps });
    });
  }

  private answer(ctx: Context, packet: Packet): Verdict {
    // Held bytes can match when their receiver's packet passes, and then the two ends are the other way round.
    const tells = (isPacketsSender: boolean): boolean =>
      this.rejected.some(({ rejects, sender }) => {
        const isSameWay =
          sender.srcAddress === packet.srcAddress && (packet.isFragment || sender.srcPort === packet.srcPort);
        return rejects === 'both' || ((rejects === 'source') === isSameWay) === isPacketsSender;
      });
    const rejection = tells(false) ? rejectionForReceiver(packet) : undefined;
    if (rejection !== undefined) ctx.send(rejection);
    return tells(true) ? 'reject' : 'drop';
  }
}
