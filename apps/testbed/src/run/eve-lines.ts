import { UsageError } from '@snf/host';
import type { Plan } from '../config/plan.ts';

/** How the runtime writes an event, up to its data. */
const WRAPPER: RegExp = /^\{"nf":("(?:[^"\\]|\\.)*"),"packet":\d+,"data":(?=\{"timestamp":)/;

/** Picks the ids's records out of the events, for `--eve`. */
export class EveLines {
  /** As JSON. Those of earlier plans stay, since their alerts may still be under way after a reload. */
  private readonly names: Set<string> = new Set();

  /** Throws UsageError if the chain has no ids. */
  follow({ nfs }: Plan): this {
    const detectors = nfs.filter(({ source }) => 'builtin' in source && source.builtin === 'ids');
    if (detectors.length === 0) {
      const chain = nfs.length === 0 ? 'is empty' : `has only ${nfs.map(({ name }) => name).join(', ')}`;
      throw new UsageError(`--eve writes the alerts of the ids, and the chain ${chain}; add ids, or use --events`);
    }
    for (const { name } of detectors) this.names.add(JSON.stringify(name));
    return this;
  }

  of(events: string): string {
    let records = '';
    for (const line of events.split('\n')) {
      const wrapper = WRAPPER.exec(line);
      if (wrapper !== null && this.names.has(wrapper[1])) records += `${line.slice(wrapper[0].length, -1)}\n`;
    }
    return records;
  }
}
