export * from './api.ts';
export * from './environment.ts';
export * from './pod.ts';
export * from './pod-launcher.ts';
export * from './sparingly.ts';
