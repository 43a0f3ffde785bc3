import { type Admission, Refusal } from '@snf/flows';
import { ParseResult } from '@snf/packet';
import type { Destination } from './destination.ts';
import { type TenantFrames, wirePacketsOf } from './input-queue.ts';
import type { Tally } from './tally.ts';

interface Parts<Batch extends TenantFrames> {
  readonly admission: Admission;
  readonly tally: Tally;
  readonly destination: Destination<Batch>;
}

/** Accounts for the frames that never reach the chain, whose NFs are `names`. */
export class Turnaways<Batch extends TenantFrames> {
  private readonly parts: Parts<Batch>;

  constructor(parts: Parts<Batch>) {
    this.parts = parts;
  }

  refuse(batch: Batch, index: number, cause: string): void {
    this.omit(batch, index);
    this.parts.tally.countLoss('refused', cause, wirePacketsOf(batch, index));
  }

  /** Just after admission gave this Refusal. */
  refuseFlow(batch: Batch, index: number, refusal: number, names: readonly string[]): void {
    const { tally, admission } = this.parts;
    const nf = names[admission.failedStage];
    if (refusal === Refusal.tableFull) this.refuse(batch, index, 'flowTableFull');
    else if (refusal !== Refusal.translateFailed) this.refuse(batch, index, `${nf}.${Refusal[refusal]}`);
    else {
      const number = this.omit(batch, index);
      tally.countLoss('nfErrors', `${nf}.error`, wirePacketsOf(batch, index));
      const cause = admission.error instanceof Error ? admission.error.stack : String(admission.error);
      tally.firstNfError ??= `${nf} failed to translate the flow of packet ${number}: ${cause}`;
    }
  }

  /** No NF can judge a broken IP packet, so passing it would be a way round them all. */
  passOrRefuse(batch: Batch, index: number, parsed: number, names: readonly string[]): void {
    const { tally, destination } = this.parts;
    if (parsed === ParseResult.malformed && names.length > 0) {
      this.refuse(batch, index, 'malformed');
      return;
    }
    tally.countIn(batch.wireLengths[index], wirePacketsOf(batch, index));
    tally.bypassed[parsed === ParseResult.nonIp ? 'nonIp' : 'malformed']++;
    tally.countOut(batch.wireLengths[index], wirePacketsOf(batch, index));
    destination.release?.(batch, index);
  }

  /** Returns the packet's number. */
  private omit(batch: Batch, index: number): number {
    batch.omitted[index] = 1;
    return this.parts.tally.countIn(batch.wireLengths[index], wirePacketsOf(batch, index));
  }
}
