// Units run this too: keep yaml and commander out of its imports.

import { causeOf, UsageError } from '@snf/host';
import { Chain, type ChainLink, NfSetupError } from '@snf/runtime/internal';
import type { NfSpec, Plan } from '../plan.ts';
import { loadNf } from './load-nf.ts';

export async function loadChain(
  nfs: readonly NfSpec[],
  settings: { seed: number; maxStateBytes: number },
  places?: Plan['places'],
): Promise<Chain> {
  const links: ChainLink[] = [];
  for (const { name, source, options } of nfs) {
    try {
      links.push({ name, nf: await loadNf(source), options });
    } catch (error) {
      throw new UsageError(`nf.${name}: ${causeOf(error)}`);
    }
  }
  try {
    return new Chain(links, settings);
  } catch (error) {
    if (!(error instanceof NfSetupError)) throw error;
    const isUsers = nfs.some(({ name, source }) => name === error.nf && 'path' in source);
    const describe = isUsers ? (await import('./evaluate.ts')).describeThrown : causeOf;
    const [key, cause] = [`nf.${error.nf}`, describe(error.cause ?? error)];
    // A cause that starts with an option's name is shown at that option.
    const place = places?.get(`${key}.${cause.split(':')[0]}`) ?? places?.get(key);
    throw new UsageError(`${place ? `${place}: ` : ''}${key}: ${cause}`);
  }
}
