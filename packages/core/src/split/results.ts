import type { Results } from '../front/processor.ts';
import type { NodeId } from '../wire/control.ts';
import { type Message, WireError } from '../wire/message.ts';
import { Output } from '../wire/output.ts';
import { Writer } from '../wire/writer.ts';

// A result is an output record whose ticket is the tag, after the id of the unit that finished it, or this.
const UNFINISHED: number = -1;

/** Gathers a controller's results for the splitter. */
export class ResultWriter implements Results {
  readonly writer: Writer = new Writer();
  private readonly blank: Output = new Output();

  apply(tag: number, output: Output): void {
    if (output.patchLength === 0 && output.events === '' && output.error === '') return;
    output.ticket = tag;
    this.write(UNFINISHED, output);
  }

  note(tag: number, events: string, error: string): void {
    this.apply(tag, Object.assign(new Output(), { events, error }));
  }

  finish(tag: number, fate: number, ran: number, notes: number, unit: NodeId): void {
    const { blank } = this;
    blank.ticket = tag;
    blank.fate = fate;
    blank.ran = ran;
    blank.notes = notes;
    this.write(unit, blank);
  }

  private write(unit: number, output: Output): void {
    const at = this.writer.reserve(4);
    this.writer.view.setInt32(at, unit, true);
    output.write(this.writer);
  }
}

/** Hands a message of results on, and returns the last unit that finished something, or -1. */
export function readResults(message: Message, output: Output, results: Results): NodeId {
  let lastUnit = UNFINISHED;
  for (let at = message.start; at < message.end; ) {
    if (at + 4 > message.end) throw new WireError('a result is cut short');
    const unit = message.view.getInt32(at, true);
    at = output.read(message, at + 4, message.end);
    if (unit === UNFINISHED) results.apply(output.ticket, output);
    else {
      results.finish(output.ticket, output.fate, output.ran, output.notes, unit);
      lastUnit = unit;
    }
  }
  return lastUnit;
}
