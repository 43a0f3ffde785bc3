export { default as firewall } from './firewall/index.ts';
export { default as ids } from './ids.ts';
export { default as lb } from './lb/index.ts';
export { default as nat } from './nat/index.ts';
export { default as policer } from './policer/index.ts';
export { default as whitelist } from './whitelist/index.ts';
