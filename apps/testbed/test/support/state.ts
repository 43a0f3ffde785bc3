import { fileURLToPath } from 'node:url';

/**
 * Written by `snf serve --state` in format 1, with the chain of system/state.test.ts, after VNI 7 had sent one packet
 * from each of the ports 3, 2 and 1 and a second from port 1. Every later release must open it: never write it anew.
 */
export const STORED = fileURLToPath(new URL('../fixtures/state-1', import.meta.url));
