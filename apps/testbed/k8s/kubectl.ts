import { execFile } from 'node:child_process';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import type { V1Pod } from '@kubernetes/client-node';
import type { AdminStatus } from '@snf/service/admin';

export interface Pod {
  readonly name: string;
  readonly address: string;
  readonly node: string;
  readonly labels: Record<string, string>;
  readonly container: string;
  readonly isReady: boolean;
}

export async function run(program: string, ...args: string[]): Promise<string> {
  return (await promisify(execFile)(program, args, { maxBuffer: 64 << 20 })).stdout;
}

export async function pods(selector: string): Promise<Pod[]> {
  const { items }: { items: V1Pod[] } = JSON.parse(await run('kubectl', 'get', 'pods', '-o', 'json', '-l', selector));
  return items.map(({ metadata, spec, status }) => ({
    name: metadata?.name ?? '',
    address: status?.podIP ?? '',
    node: spec?.nodeName ?? '',
    labels: metadata?.labels ?? {},
    container: status?.containerStatuses?.[0].containerID?.replace('containerd://', '') ?? '',
    isReady: !metadata?.deletionTimestamp && status?.containerStatuses?.[0].ready === true,
  }));
}

export function podsOf(role: string): Promise<Pod[]> {
  return pods(`app.kubernetes.io/component=${role}`);
}

/** `what` completes "timed out waiting for". */
export async function until<T>(what: string, look: () => Promise<T | undefined | false>, seconds = 60): Promise<T> {
  for (const endMs = performance.now() + seconds * 1000; performance.now() < endMs; await delay(250)) {
    const found = await look();
    if (found) return found;
  }
  throw new Error(`timed out waiting for ${what}`);
}

export function readyPod(selector: string, except?: Pod): Promise<Pod> {
  return until(`a ready pod with ${selector}`, async () =>
    (await pods(selector)).find(({ isReady, name }) => isReady && name !== except?.name),
  );
}

export async function statusOf(manager: Pod): Promise<AdminStatus> {
  return (
    await fetch(`http://${manager.address}:9464/status`, { signal: AbortSignal.timeout(10_000) })
  ).json() as Promise<AdminStatus>;
}
