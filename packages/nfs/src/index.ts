export { default as nat } from './nat/index.ts';
