export { CaptureError } from './format.ts';
export type { CaptureBatch, Frames } from './frames.ts';
export { parseCapture } from './reader.ts';
export { generateWorkload } from './workload/generate.ts';
export type { WorkloadOptions } from './workload/options.ts';
export { writePcap } from './write-pcap.ts';
