// For SNF's own packages. Not a stable API.
export { FrameMeter } from './frame-meter.ts';
export { type Held, hold, overlay } from './overlay.ts';
export { sourceOf } from './source.ts';
