export { nat } from './nat/index.ts';
