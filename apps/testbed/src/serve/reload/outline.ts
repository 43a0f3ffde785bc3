import type { NfSpec } from '../../config/plan.ts';
import { loadNf } from '../../config/plugins/load-chain.ts';

/** The NFs as a controller needs them: it asks only those that translate, tick or share, so stand-ins do for the others. */
export function outlineOf(nfs: readonly NfSpec[]): Promise<NfSpec[]> {
  return Promise.all(
    nfs.map(async (spec): Promise<NfSpec> => {
      const {
        translate,
        tickEvery,
        processShared,
        readsPayload,
        insideTunnels = false,
        endFlow,
      } = await loadNf(spec.source);
      if (translate ?? tickEvery ?? processShared) return spec;
      const standIn = {
        readsPayload: readsPayload !== false,
        insideTunnels,
        endsFlows: endFlow !== undefined,
      };
      return { name: spec.name, source: { standIn }, options: {} };
    }),
  );
}
