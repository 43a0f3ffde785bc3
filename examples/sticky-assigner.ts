import { type Assigner, NO_FIT } from '@snf/packing';

// Keeps a flow on its unit until that unit is busy.
export default {
  name: 'sticky',
  options: { limit: { type: 'number', default: 0.8, min: 0, max: 1 } },
  create({ limit }: { limit: number }): Assigner {
    return {
      assign({ previous }, units) {
        if (previous >= 0 && units[previous].utilization < limit) return previous;
        const index = units.findIndex((unit) => unit.utilization < limit);
        return index >= 0 ? index : NO_FIT;
      },
    };
  },
};
