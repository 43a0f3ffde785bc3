import { homedir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { Jiti } from 'jiti';
import type { CodeSnapshot } from '../plan.ts';
import { isLocal, SnapshotLoader } from './snapshot-loader.ts';

let loader: Promise<Jiti> | undefined;
/** One snapshot runs once in a process, however often it is loaded. */
const snapshotLoaders: WeakMap<CodeSnapshot, SnapshotLoader> = new WeakMap();

/** Loads users' files, in which our API resolves with nothing installed. `more` adds modules by their names. */
export async function createLoader(more: Record<string, object> = {}): Promise<Jiti> {
  const [{ createJiti }, runtime, packing, flowlet, replication] = await Promise.all([
    import('jiti'),
    import('@snf/runtime'),
    import('@snf/packing'),
    import('@snf/flowlet'),
    import('@snf/replication'),
  ]);
  const virtualModules = { ...more };
  for (const [name, module] of Object.entries({ runtime, packing, flowlet, replication })) {
    virtualModules[`@snf/${name}`] = virtualModules[`snf/${name}`] = { ...module };
  }
  return createJiti(import.meta.url, {
    // The default is a folder in /tmp, where another user could plant code.
    fsCache: join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'snf', 'jiti'),
    // Otherwise every use of an import goes through a Proxy, packet after packet.
    interopDefault: false,
    virtualModules,
  });
}

function getLoader(): Promise<Jiti> {
  loader ??= createLoader();
  return loader;
}

async function importFile(path: string, code: CodeSnapshot): Promise<unknown> {
  const [jiti, { createJiti }] = await Promise.all([getLoader(), import('jiti')]);
  if (!isLocal(path)) return jiti.import(path);
  const loader = snapshotLoaders.get(code) ?? new SnapshotLoader(code, (file) => createJiti(file, jiti.options));
  snapshotLoaders.set(code, loader);
  return loader.import(path).catch((error) => {
    snapshotLoaders.delete(code);
    throw error;
  });
}

/** The message of what a user's code threw, and the frames of its stack that are in the user's files. */
export function describeThrown(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  // A stack names an ES module by its URL, and any other by its path.
  const ownFolders = [new URL('.', import.meta.url).href, fileURLToPath(new URL('.', import.meta.url))];
  const isUsers = (line: string): boolean =>
    /^\s+at .*:\d+:\d+\)?$/.test(line) &&
    !/[ (]node:|node_modules[/\\]jiti[/\\]/.test(line) &&
    !ownFolders.some((folder) => line.includes(folder));
  const message = error.message.split('\nRequire stack:')[0].replace(/\s*\n\s*/g, ' ');
  return [message.trim(), ...(error.stack ?? '').split('\n').filter(isUsers).slice(0, 5)].join('\n');
}

/**
 * The default export of a user's .ts, .js or .mjs file, which must be an object written for this API.
 * Local files come from `code`; those that it lacks are read afresh and added to it.
 */
export async function importPlugin(
  path: string,
  expected: string,
  code: CodeSnapshot = {},
): Promise<Record<string, unknown>> {
  let module: { default?: unknown; __esModule?: boolean; [Symbol.toStringTag]?: string };
  try {
    module = (await importFile(path, code)) as typeof module;
  } catch (error) {
    throw new Error(`cannot load ${path}: ${describeThrown(error)}`);
  }
  const isEsModule = module?.__esModule || module?.[Symbol.toStringTag] === 'Module';
  const exported = isEsModule ? module.default : module;
  // Node wraps compiled CommonJS once more.
  const wrapper = exported as typeof module | undefined;
  const plugin = wrapper?.__esModule ? wrapper.default : exported;
  if (typeof plugin !== 'object' || plugin === null) throw new Error(`${path} must default-export ${expected}`);
  const { apiVersion = 1 } = plugin as { apiVersion?: unknown };
  if (apiVersion !== 1) {
    throw new Error(`${path} states apiVersion ${JSON.stringify(apiVersion)}, and this snf supports apiVersion 1`);
  }
  return plugin as Record<string, unknown>;
}

/** The entry file of an installed package, as seen from `folder`. */
export async function resolvePackage(name: string, folder: string): Promise<string | undefined> {
  const url = (await getLoader()).esmResolve(name, {
    parentURL: pathToFileURL(join(folder, 'index.js')).href,
    try: true,
  });
  return url?.startsWith('file:') ? fileURLToPath(url) : undefined;
}
