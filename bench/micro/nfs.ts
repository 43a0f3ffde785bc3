import { nat } from '@snf/nfs';
import type { MicroCase } from '../micro-case.ts';
import { chainCase } from './runtime.ts';

const options: Record<string, unknown> = { inside: ['10.0.0.0/8'], public: ['203.0.113.1'], ports: '1024-65535' };

export const cases: MicroCase[] = [chainCase('nat: parse and rewrite', { name: 'nat', nf: nat, options }, true)];
