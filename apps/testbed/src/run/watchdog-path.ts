import { fileURLToPath } from 'node:url';

/** The bundle puts all of its files in one folder. */
export const WATCHDOG_PATH: string = fileURLToPath(new URL('./watchdog.js', import.meta.url));
