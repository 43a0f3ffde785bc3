// Runs a bundled plug-in. Every process does, so nothing here reads a user's file or loads a compiler.
import { createRequire, isBuiltin, SourceMap } from 'node:module';
import { dirname } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { compileFunction, constants } from 'node:vm';
import type { PackedFiles } from '../option-files.ts';

/** A user's file and the local files that it imports, as they were when they were read. JSON-safe. */
export interface Bundle {
  /** Absolute and resolved, like each of `files`. */
  readonly path: string;
  readonly files: readonly string[];
  readonly script: string;
  readonly sourceMap: string;
  /** What the script needs from outside: our modules, Node's, and the URLs of installed packages. */
  readonly imports: readonly string[];
  /** For a deployed strategy, whose options each controller reads again where there is no disk. */
  readonly optionFiles?: PackedFiles;
}

type Exports = Record<string, unknown>;

/** Users' files import these as `@snf/NAME` or `snf/NAME`, with nothing installed. */
export const SUPPLIED: Map<string, () => Promise<object>> = new Map<string, () => Promise<object>>([
  ['runtime', () => import('@snf/runtime')],
  ['protocols', () => import('@snf/protocols')],
  ['packing', () => import('@snf/packing')],
  ['flowlet', () => import('@snf/flowlet')],
  ['replication', () => import('@snf/replication')],
]);

export function suppliedModule(name: string): (() => Promise<object>) | undefined {
  return SUPPLIED.get(/^@?snf\/(.*)/.exec(name)?.[1] ?? '');
}

/** By the number in the script's name. */
const sourceMaps: { readonly map: SourceMap; readonly base: URL }[] = [];
const SCRIPT_FRAME: RegExp = /\n {4}at (?:async )?(?:.*? \()?(.*\.snf-bundle-(\d+):(\d+):(\d+))\)?$/gm;

/** A frame with its place in the user's file, or nothing for one in the bundler's own code. */
function originalFrame(frame: string, place: string, script: string, line: string, column: string): string {
  const { map, base } = sourceMaps[Number(script)];
  const entry = map.findEntry(Number(line) - 1, Number(column) - 1);
  if (!('generatedLine' in entry) || entry.generatedLine !== Number(line) - 1) return '';
  if (/^(snf:|data:|<)/.test(entry.originalSource)) return '';
  const file = new URL(entry.originalSource, base);
  const path = file.protocol === 'file:' ? fileURLToPath(file) : file.href;
  return frame.replace(place, () => `${path}:${entry.originalLine + 1}:${entry.originalColumn + 1}`);
}

/** Node applies source maps only to the modules that it loads itself. */
function mapStackTraces(): void {
  const format = Error.prepareStackTrace ?? ((error, frames) => [error, ...frames].join('\n    at '));
  Error.prepareStackTrace = (error, frames) => String(format(error, frames)).replace(SCRIPT_FRAME, originalFrame);
}

function fileAt(filename: string): { require: NodeJS.Require; meta: ImportMeta } {
  const require = createRequire(filename);
  const url = pathToFileURL(filename).href;
  const resolve = (name: string): string =>
    isBuiltin(name) || /^[./]/.test(name) ? new URL(name, url).href : pathToFileURL(require.resolve(name)).href;
  return { require, meta: { url, filename, dirname: dirname(filename), resolve } };
}

/** Runs an inlined CommonJS file as Node would, outside strict mode. */
function runSloppy(
  text: string,
  filename: string,
  module: { exports: unknown },
  inlined: Map<string, () => unknown>,
): void {
  const outside = createRequire(filename);
  const require = Object.assign((name: string) => (inlined.get(name) ?? (() => outside(name)))(), outside);
  const run = compileFunction(text, ['exports', 'require', 'module', '__filename', '__dirname'], { filename });
  run.call(module.exports, module.exports, require, module, filename, dirname(filename));
}

/** Runs the script afresh, and gives what its file exports. */
export async function evaluate({ path, script, sourceMap, imports }: Bundle): Promise<Exports> {
  const load = (name: string): Promise<object> => suppliedModule(name)?.() ?? import(name);
  const host = { load, fileAt, runSloppy, modules: {} as Exports, exports: {} };
  for (const name of imports) host.modules[name] = await load(name);
  if (sourceMaps.length === 0) mapStackTraces();
  const count = sourceMaps.push({ map: new SourceMap(JSON.parse(sourceMap)), base: pathToFileURL(path) });
  const run = compileFunction(`'use strict'; return (async () => {\n${script}\n})();`, ['$snf', 'require'], {
    // A name that the script computes is looked for from this folder.
    filename: `${path}.snf-bundle-${count - 1}`,
    lineOffset: -1,
    importModuleDynamically: constants.USE_MAIN_CONTEXT_DEFAULT_LOADER,
  });
  await run(host, createRequire(path));
  return host.exports;
}

/** The message of what a user's code threw, and the frames of its stack that are in the user's files. */
export function describeThrown(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  // A stack names an ES module by its URL, and any other by its path.
  const ownFolders = [new URL('.', import.meta.url).href, fileURLToPath(new URL('.', import.meta.url))];
  const isUsers = (line: string): boolean =>
    /^\s+at .*:\d+:\d+\)?$/.test(line) &&
    !/[ (]node:/.test(line) &&
    !ownFolders.some((folder) => line.includes(folder));
  const message = error.message.split('\nRequire stack:')[0].replace(/\s*\n\s*/g, ' ');
  return [message.trim(), ...(error.stack ?? '').split('\n').filter(isUsers).slice(0, 5)].join('\n');
}

/** One bundle runs once in a process, however often it is loaded. */
const evaluated: WeakMap<Bundle, Exports> = new WeakMap();

/** The default export, which must be an object written for this API. */
export async function pluginOf(code: Bundle, expected: string): Promise<Exports> {
  const { path } = code;
  try {
    evaluated.set(code, evaluated.get(code) ?? (await evaluate(code)));
  } catch (error) {
    throw new Error(`cannot load ${path}: ${describeThrown(error)}`);
  }
  const exported = evaluated.get(code)?.default as Exports | undefined;
  // Node wraps compiled CommonJS once more.
  const plugin = exported?.__esModule ? exported.default : exported;
  if (typeof plugin !== 'object' || plugin === null) throw new Error(`${path} must default-export ${expected}`);
  const { apiVersion = 1 } = plugin as Exports;
  if (apiVersion !== 1) {
    throw new Error(`${path} states apiVersion ${JSON.stringify(apiVersion)}, and this snf supports apiVersion 1`);
  }
  return plugin as Exports;
}
