import { spawnSync } from 'node:child_process';
import { accessSync, constants, existsSync, readdirSync, statSync } from 'node:fs';
import { basename, delimiter, dirname, isAbsolute, join } from 'node:path';

export interface HostFile {
  readonly from: string;
  readonly to: string;
  /** Whether users other than its owner can use it. */
  readonly isPublic: boolean;
}

export const NODE_INSIDE: string = '/snf/node';
export const BUNDLE_INSIDE: string = '/snf/dist';

/** Debian's Node keeps these parts of itself outside its binary. */
const SHARED_BUILTINS: readonly string[] = ['acorn', 'acorn-walk', 'cjs-module-lexer', 'minimatch', 'undici'].map(
  (name) => `/usr/share/nodejs/${name}`,
);

export function findProgram(name: string): string | undefined {
  const folders = (process.env.PATH ?? '/usr/bin:/bin').split(delimiter).filter(isAbsolute);
  return folders
    .map((folder) => join(folder, name))
    .find((path) => {
      try {
        accessSync(path, constants.X_OK);
        return true;
      } catch {
        return false;
      }
    });
}

function allows(path: string, bits: number): boolean {
  return (statSync(path).mode & bits) === bits;
}

/** With no loader's cache inside, every library goes beside libc, where the loader always looks. */
function nodeFiles(): HostFile[] {
  const { stdout, error } = spawnSync('ldd', [process.execPath], { encoding: 'utf8' });
  if (error !== undefined) throw new Error('ldd, which lists the libraries that Node needs, is not installed');
  const found = [...stdout.matchAll(/^\s*(?:(\S+) => )?(\/.*) \(0x[0-9a-f]+\)$/gm)];
  const libc = found.find(([, name]) => name?.startsWith('libc.'))?.[2] ?? '/lib/libc.so';
  const libraries = found.map(([, name, from]): HostFile => {
    // The loader itself is asked for by its path.
    const isLoader = name === undefined || isAbsolute(name);
    const to = isLoader ? (name ?? from) : join(dirname(libc), basename(name));
    return { from, to, isPublic: allows(from, isLoader ? 0o5 : 0o4) };
  });
  const builtins = process.config.variables.node_shared_openssl ? SHARED_BUILTINS.filter(existsSync) : [];
  return [
    { from: process.execPath, to: NODE_INSIDE, isPublic: allows(process.execPath, 0o5) },
    ...new Map(libraries.map((library) => [library.to, library])).values(),
    ...builtins.map((path) => ({ from: path, to: path, isPublic: true })),
  ];
}

let ofNode: HostFile[] | undefined;

/** Node, and what it needs to start. */
export function runtimeFiles(): HostFile[] {
  ofNode ??= nodeFiles();
  return ofNode;
}

export function bundleFiles(folder: string): HostFile[] {
  const scripts = readdirSync(folder)
    .filter((name) => name.endsWith('.js'))
    .map((name) => ({ from: join(folder, name), to: join(BUNDLE_INSIDE, name) }))
    .map((file) => ({ ...file, isPublic: allows(file.from, 0o4) }));
  const isPublic = allows(folder, 0o5) && scripts.every((script) => script.isPublic);
  return isPublic ? [{ from: folder, to: BUNDLE_INSIDE, isPublic }] : scripts;
}
