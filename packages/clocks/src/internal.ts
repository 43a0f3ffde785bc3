// For SNF's own packages. Not a stable API.
export { StateVersions } from './state-versions.ts';
