import { lb, nat, policer, whitelist } from '@snf/nfs';
import type { ChainLink } from '@snf/runtime/internal';
import type { MicroCase } from '../micro-case.ts';
import { chainCase } from './runtime.ts';

function nfCase(what: string, nf: ChainLink['nf'], options: ChainLink['options']): MicroCase {
  return chainCase(`${nf.name}: ${what}`, { name: nf.name, nf, options }, true);
}

export const cases: MicroCase[] = [
  nfCase('parse and rewrite', nat, { inside: ['10.0.0.0/8'], public: ['203.0.113.1'], ports: '1024-65535' }),
  nfCase('parse, count and rewrite', lb, { vip: '192.0.2.1:53', backends: ['192.0.2.2', '192.0.2.3'], log: false }),
  nfCase('parse and pass', whitelist, { inside: ['10.0.0.0/8'] }),
  nfCase('parse and pass', policer, { per: 'flow', inside: [], rate: 1e10, burst: 1e9, classes: [] }),
];
