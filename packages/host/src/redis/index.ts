export { openStore, type Redis } from './client.ts';
export { storeUnit } from './store-unit.ts';
