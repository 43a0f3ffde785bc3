import { mkdtempSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, vi } from 'vitest';
import { DEFAULT_LIMITS } from '../../src/default-limits.ts';
import { PlatformFolder } from '../../src/folder/platform-folder.ts';
import { Platform } from '../../src/lifecycle/platform.ts';

export const until = (check) => vi.waitFor(check, { interval: 2, timeout: 10_000 });

export function scratch(): string {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'snf-test-')));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function deferred<T = void>() {
  let settle: { resolve(value: T): void; reject(error: Error): void };
  const promise = new Promise<T>((resolve, reject) => {
    settle = { resolve, reject };
  });
  return { promise, ...settle };
}

function fakeRoute(onWanted: () => void) {
  const route = {
    lastPacketMs: 0,
    counts: { packetsIn: 0, bytesIn: 0, packetsOut: 0, bytesOut: 0, discards: {} },
    held: 0,
    isOpen: false,
    async listen() {},
    hold() {
      route.isOpen = false;
    },
    async unlisten() {
      if (route.held > 0) onWanted();
    },
    detach() {},
    open() {
      route.isOpen = true;
      route.counts.packetsIn += route.held;
      route.counts.bytesIn += 100 * route.held;
      route.held = 0;
    },
    packet() {
      route.lastPacketMs = performance.now();
      route.held++;
      if (route.isOpen) route.open();
      else onWanted();
    },
  };
  return route;
}

/** A platform on a real folder, whose routes and instances are fakes. A package that starts with "bad" does not load. */
export async function hosting(dir = scratch(), changes = {}) {
  const lines = [];
  const write = (fields, msg) => void lines.push({ ...fields, msg });
  const log = { info: write, warn: write, error: write };
  const routes: Record<string, ReturnType<typeof fakeRoute>> = {};
  const instances = [];
  /** A test can put a promise here, for which instances then wait. */
  const delays: { start?: Promise<void>; sleep?: Promise<void> } = {};
  const load = (text: string) => {
    if (text.startsWith('bad')) throw new Error(`own error of ${text}`);
  };

  function startInstance(options) {
    const exit = deferred<string>();
    const start = async () => {
      await Promise.race([delays.start, exit.promise.then((cause) => Promise.reject(new Error(cause)))]);
      load(options.package);
      routes[options.tenant].open();
    };
    const instance = {
      options,
      text: options.package,
      cause: undefined,
      usedUs: 0,
      ready: start(),
      exited: exit.promise,
      end(cause: string) {
        instance.cause ??= cause;
        exit.resolve(cause);
      },
      async reload(next: string) {
        load(next);
        instance.text = next;
      },
      status: async () => ({ units: 1, liveFlows: 0 }),
      async sleep() {
        await delays.sleep;
        instance.end('slept');
      },
      kill: async () => instance.end('killed'),
      busyUs: () => instance.usedUs,
    };
    // Two at once would share a state folder.
    expect(instances.filter((other) => other.options.name === options.name && !other.cause)).toEqual([]);
    instances.push(instance);
    return instance;
  }

  const folder = await PlatformFolder.open(dir, log);
  const platform = new Platform({
    ...{ folder, log, startInstance, limits: DEFAULT_LIMITS, sleepAfterMs: 60_000, maxStarts: 2 },
    ...{ ingresses: [], isSandboxed: false, hasEndpointIds: true, discards: () => ({}) },
    attach(tenant, onWanted) {
      routes[tenant] = fakeRoute(onWanted);
      return routes[tenant];
    },
    ...changes,
  });
  await platform.start();
  let stopped: Promise<boolean>;
  const stop = () => {
    stopped ??= platform.drain().finally(() => folder.close());
    return stopped;
  };
  onTestFinished(async () => void (await stop()));
  const statusOf = async (name: string) => (await platform.status()).functions.find((one) => one.name === name);
  return {
    ...{ dir, folder, platform, routes, instances, delays, lines, stop, statusOf },
    deploy: (name: string, tenant: string, text = 'v1', limits = {}) =>
      platform.deploy({ name, tenant, package: text, limits }),
    reaches: (name: string, state: string) => until(async () => expect((await statusOf(name)).state).toBe(state)),
    usage: () => [...readFileSync(folder.usagePath, 'utf8').matchAll(/.*\n/g)].map(([line]) => JSON.parse(line)),
  };
}
