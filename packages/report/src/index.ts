export { comparePage, type Entry } from './compare-page.ts';
export { runPage } from './run-page.ts';
