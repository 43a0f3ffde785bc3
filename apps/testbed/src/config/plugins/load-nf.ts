import { type ChainLink, checkNf } from '@snf/runtime/internal';
import type { NfSpec } from '../plan.ts';

export type AnyNf = ChainLink['nf'];

/** Each is imported on demand, so that a process parses only the NFs that it runs. */
export const BUILTIN_NFS: Readonly<Record<string, () => Promise<{ default: AnyNf }>>> = {
  nat: () => import('@snf/nfs/nat'),
  lb: () => import('@snf/nfs/lb'),
  ids: () => import('@snf/ids'),
  whitelist: () => import('@snf/nfs/whitelist'),
  policer: () => import('@snf/nfs/policer'),
};

export async function loadNf(source: NfSpec['source']): Promise<AnyNf> {
  if ('builtin' in source) return (await BUILTIN_NFS[source.builtin]()).default;
  const { pluginOf } = await import('./evaluate.ts');
  const nf = await pluginOf(source, 'an NF, as in { name, processPacket }');
  return checkNf(nf, source.path);
}
