// For SNF's own packages. Not a stable API.
export { commonFormat, type FileFormat, PCAPNG } from './file-format.ts';
export { FrameMeter } from './frame-meter.ts';
export type { MadeFrame, Outlet } from './frames.ts';
export { Joiner } from './joiner.ts';
export { CaptureOutlet } from './outlet.ts';
export { type Held, hold, overlay } from './overlay.ts';
export { sourceOf } from './source.ts';
export { CaptureClock, timedBatches } from './time/capture-clock.ts';
