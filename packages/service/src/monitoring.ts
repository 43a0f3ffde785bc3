export { HarmLog, hasLosses } from './harm-log.ts';
export { Readiness } from './readiness.ts';
export { Reports } from './reports.ts';
