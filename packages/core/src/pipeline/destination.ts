import type { Frames } from '@snf/capture';
import type { Outlet } from '@snf/capture/internal';

/** Where finished work goes. */
export interface Destination<Batch extends Frames> {
  /** A batch whose packets have all ended; batches come in input order. */
  write(batch: Batch): void;
  /** Whole JSON lines, in input order. */
  events(lines: string): void;
  /** One packet, as soon as its own flow's order allows. In a capture, `processShared` may yet drop it. */
  release?(batch: Batch, index: number): void;
  /** The packets of a segment, as a batch that goes to `write` in its turn. Whoever hands in segments must have it. */
  cut?(batch: Batch, index: number): Batch;
  /** Takes the frames that NFs make. Without it they are only counted. */
  readonly outlet?: Outlet<Batch>;
  /** Set where a tenant goes by more than its number. */
  readonly tenantName?: ((tenant: number) => string) | undefined;
  /** The bills that come next are for a chain of these NFs. */
  follow?(names: readonly string[]): void;
  /** Once for each packet that went to the chain, however often it was replayed. */
  bill?(batch: Batch, index: number, ran: number, returning: boolean): void;
  /** Just after `bill`: what each NF took, for this packet and any before it that were not timed. */
  billTime?(batch: Batch, index: number, nf: number, busyUs: number): void;
}
