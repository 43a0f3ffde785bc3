// Loads the chunks of the bundle. Node's loader of modules takes three times as long, and cannot use V8's code cache.

// An import would also load all that these give on demand.
const { existsSync, readFileSync }: typeof import('node:fs') = process.getBuiltinModule('node:fs');
const { createRequire }: typeof import('node:module') = process.getBuiltinModule('node:module');
const { dirname, join }: typeof import('node:path') = process.getBuiltinModule('node:path');
const { fileURLToPath }: typeof import('node:url') = process.getBuiltinModule('node:url');
const { Script }: typeof import('node:vm') = process.getBuiltinModule('node:vm');

/** What a chunk has in place of `import` and `import.meta`. */
interface ChunkHost {
  readonly url: string;
  load(name: string): unknown;
  import(name: string): Promise<unknown>;
}

/** Compiled code serves only the very Node that made it. V8 itself refuses it under other flags. */
export function cacheFolderIn(folder: string): string {
  return join(folder, 'cache', `${process.version}-${process.arch}`);
}

/** Runs a chunk that lies beside the file at `url`. */
export function runChunk(url: string, main: string): unknown {
  const folder = dirname(fileURLToPath(url));
  const cacheFolder = cacheFolderIn(folder);
  const require = createRequire(url);
  const loaded = new Map<string, unknown>();
  const host: ChunkHost = {
    url,
    load(name: string): unknown {
      if (loaded.has(name)) return loaded.get(name);
      const filename = join(folder, name);
      const cache = join(cacheFolder, name);
      const cachedData = existsSync(cache) ? readFileSync(cache) : undefined;
      const script = new Script(readFileSync(filename, 'utf8'), { filename, cachedData });
      loaded.set(name, Object.freeze(script.runInThisContext()(host, require)));
      return loaded.get(name);
    },
    import: async (name: string): Promise<unknown> => (name.startsWith('./') ? host.load(name) : import(name)),
  };
  return host.load(main);
}
