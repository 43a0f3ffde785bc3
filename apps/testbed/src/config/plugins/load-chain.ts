// Units run this too: keep yaml and commander out of its imports.

import { causeOf, UsageError } from '@snf/host';
import { Chain, type ChainLink, type ChainSettings, checkNf, NfSetupError } from '@snf/runtime/internal';
import type { NfSpec, Plan } from '../plan.ts';

export type AnyNf = ChainLink['nf'];

/** Each is imported on demand, so that a process parses only the NFs that it runs. */
export const BUILTIN_NFS: Readonly<Record<string, () => Promise<{ default: AnyNf }>>> = {
  nat: () => import('@snf/nfs/nat'),
  lb: () => import('@snf/nfs/lb'),
  firewall: () => import('@snf/nfs/firewall'),
  ids: () => import('@snf/ids'),
  whitelist: () => import('@snf/nfs/whitelist'),
  policer: () => import('@snf/nfs/policer'),
};

export async function loadNf(source: NfSpec['source']): Promise<AnyNf> {
  if ('builtin' in source) return (await BUILTIN_NFS[source.builtin]()).default;
  if ('standIn' in source) {
    const { endsFlows, ...traits } = source.standIn;
    return { name: 'stand-in', ...traits, processPacket: () => 'drop', endFlow: endsFlows ? () => {} : undefined };
  }
  const { pluginOf } = await import('./evaluate.ts');
  const nf = await pluginOf(source, 'an NF, as in { name, processPacket }');
  return checkNf(nf, source.path);
}

export async function loadChain(
  nfs: readonly NfSpec[],
  settings: ChainSettings,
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
