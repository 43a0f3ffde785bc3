// Turns the modules that esbuild wrote into chunks for chunk-loader.ts, and compiles them ahead.
import { mkdirSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { Script } from 'node:vm';
import { type ImportSpecifier, init, parse } from 'es-module-lexer';
import type { OutputFile } from 'esbuild';
import { cacheFolderIn } from '../apps/testbed/src/chunk-loader.ts';

/** Larger chunks are libraries, of which little runs. */
const MAX_CACHED_BYTES: number = 400_000;
/** esbuild ends a module with one list of exports. */
const EXPORTS: RegExp = /^export \{([^}]*)\};$/gm;

/** A chunk's exports never change, so its importers can keep them as constants, which V8 folds. */
function staticImport(statement: string, name: string): string {
  const value = `${name.startsWith('./') ? '$chunk.load' : 'require'}(${JSON.stringify(name)})`;
  const bindings = /^import (?:\* as )?(.*) from /s.exec(statement)?.[1];
  return bindings === undefined ? value : `const ${bindings.replaceAll(' as ', ': ')} = ${value}`;
}

function withoutImport(text: string, { n: name, ss: start, se: end, d: callAt }: ImportSpecifier): string {
  if (callAt >= 0) return `${text.slice(0, start)}$chunk.import${text.slice(callAt)}`;
  const replacement = name === undefined ? '$chunk' : staticImport(text.slice(start, end), name);
  return text.slice(0, start) + replacement + text.slice(end);
}

function chunkOf(module: string, isEntry: boolean): string {
  const body = parse(module)[0]
    .reduceRight(withoutImport, module)
    .replace(EXPORTS, (_, list: string) => `return {${list.replace(/(\S+) as ([^\s,]+)/g, '$2: $1')}};`);
  return `(${isEntry ? 'async ' : ''}function ($chunk, require) { 'use strict'; ${body}\n})`;
}

/** With all its functions, and not only those that V8 would compile at once. */
function compiled(chunk: string, filename: string): Buffer {
  setFlagsFromString('--no-lazy');
  const script = new Script(chunk, { filename });
  setFlagsFromString('--lazy');
  return script.createCachedData();
}

/** `entries` are the names of those that may await at their top level. */
export async function writeChunks(outdir: string, files: readonly OutputFile[], entries: string[]): Promise<void> {
  await init;
  const cacheFolder = cacheFolderIn(outdir);
  mkdirSync(cacheFolder, { recursive: true });
  for (const { path, text } of files) {
    const name = basename(path);
    const chunk = chunkOf(text, entries.includes(name));
    writeFileSync(path, chunk);
    if (chunk.length <= MAX_CACHED_BYTES) writeFileSync(join(cacheFolder, name), compiled(chunk, path));
  }
}
