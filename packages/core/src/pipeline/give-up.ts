import { type InFlight, TicketField } from '../controller/in-flight.ts';
import { Fate, Note } from '../wire/output.ts';
import { type InputQueue, type TenantFrames, wirePacketsOf } from './input-queue.ts';
import type { Tally } from './tally.ts';

interface Parts {
  readonly inFlight: InFlight;
  readonly input: InputQueue<TenantFrames>;
  readonly tally: Tally;
  readonly settler: { settle(): void };
  readonly admitter: { readonly heldPackets: number };
}

/** Counts as lost what is in flight, what waits for a first fragment, and what waits for admission. */
export function giveUp({ inFlight, input, tally, settler, admitter }: Parts): void {
  for (let count = inFlight.settled; count < inFlight.opened; count++) {
    const ticket = count % inFlight.window;
    if (inFlight.has(ticket, Note.finished) && !inFlight.has(ticket, Note.gated)) continue;
    inFlight.unnote(ticket, Note.gated);
    inFlight.set(ticket, TicketField.outcome, Fate.givenUp);
    inFlight.finish(ticket, 0);
  }
  settler.settle();
  const lose = (wireLength: number, packets: number): void => {
    tally.countIn(wireLength, packets);
    tally.countFate(Fate.givenUp, 0, false, 0, wireLength, packets);
  };
  for (let held = admitter.heldPackets; held > 0; held--) lose(0, 1);
  for (; input.batches.length > 0; input.shift()) {
    const [batch] = input.batches;
    for (let index = input.index; index < batch.count; index++)
      lose(batch.wireLengths[index], wirePacketsOf(batch, index));
  }
}
