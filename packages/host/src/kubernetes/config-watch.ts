import { lstatSync } from 'node:fs';
import { join } from 'node:path';
import { causeOf } from '../errors.ts';
import type { Api } from './api.ts';
import { Label } from './labels.ts';

const POLL_MS: number = 2000;

export interface ConfigWatchOptions {
  readonly api: Api;
  /** Where the ConfigMap is mounted. */
  readonly folder: string;
  readonly podName: string;
  warn(message: string): void;
  onChange(): void;
}

/** Tells when the manager's config and files are newer than its process. Returns what ends the watch. */
export function watchConfig({ api, folder, podName, warn, onChange }: ConfigWatchOptions): () => void {
  // kubelet swaps all files at once, by replacing this link.
  const link = join(folder, '..data');
  let seenMs = performance.timeOrigin;
  let labelled: string | undefined;
  let isAsking = false;

  /** kubelet refreshes a volume about once a minute, or when its pod changes. */
  async function hurry(): Promise<void> {
    const digest = await api.readDigest();
    if (digest === undefined || digest === labelled) return;
    await api.labelPod(podName, { [Label.digest]: digest });
    labelled = digest;
  }

  const timer = setInterval(async () => {
    const changedMs = lstatSync(link, { throwIfNoEntry: false })?.mtimeMs ?? 0;
    if (changedMs > seenMs) {
      seenMs = changedMs;
      onChange();
    }
    if (isAsking) return;
    isAsking = true;
    await hurry().catch((error) => warn(`cannot look for an upgrade: ${causeOf(error)}`));
    isAsking = false;
  }, POLL_MS);
  return () => clearInterval(timer);
}
