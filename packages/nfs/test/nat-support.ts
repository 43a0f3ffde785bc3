import nat from '../src/nat/index.ts';
import { pipeline } from './pipeline.ts';

export const SECOND_US = 1e6;
export const [HOST, PUBLIC, SERVER] = ['10.0.0.1:40000', '203.0.113.1:5000', '198.51.100.7:80'];

export function link(options = {}, name = 'nat') {
  const defaults = Object.entries(nat.options).map(([key, spec]) => [
    key,
    spec.type === 'duration' ? Number.parseInt(spec.default, 10) * SECOND_US : spec.default,
  ]);
  return { name, nf: nat, options: { ...Object.fromEntries(defaults), ports: '5000-5009', ...options } };
}

export const natWith = (options = {}) => pipeline(link(options));
