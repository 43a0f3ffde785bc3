// For SNF's own packages, and apart from ./internal so that units do not load it. Not a stable API.
export { isMapping } from '../values.ts';
export { convertOptions, oneText, spellOut } from './convert.ts';
export type { Entries, Origin, Setting } from './setting.ts';
export { ConfigError, fault, flagScalar, itemsOf, plainValue, settingOf, textOf } from './setting.ts';
export { nearestName, unknownName } from './suggest.ts';
