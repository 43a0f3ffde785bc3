// Node and jiti read a module from disk and keep it for ever. A service needs the opposite of both: every process
// must run the text that was read once, and a reload must read it again.
import { readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, extname, normalize } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isModuleNamespaceObject } from 'node:util/types';
import { runInThisContext } from 'node:vm';
import type { Jiti } from 'jiti';
import type { CodeSnapshot } from '../plan.ts';

const CODE_FILE: RegExp = /\.(?:[cm]?[jt]s|json)$/;
const LAZY_IMPORT: RegExp = /\b(import|require)\s*\(\s*(['"`])(\.[^'"`\n]*)\2/g;
/** The names that jiti's compiled code expects. */
const PARAMETERS: string = 'exports, require, module, __filename, __dirname, jitiImport, jitiESMResolve';

interface Module {
  exports: unknown;
}

type Body = (...parameters: unknown[]) => unknown;

interface CompileError {
  readonly message: string;
  readonly line: number;
  readonly column: number;
}

/** Whether a file belongs in a snapshot. Installed packages do not. */
export function isLocal(path: string): boolean {
  return CODE_FILE.test(path) && !/[/\\]node_modules[/\\]/.test(path);
}

/** The wrapper adds no line, so stack traces keep the user's. */
function wrap(code: string, filename: string, isAsync: boolean): Body {
  const body = `(${isAsync ? 'async ' : ''}function () { ${code.replace(/^#!/, '//')}\n})`;
  return runInThisContext(`(function (${PARAMETERS}) { return ${body}.call(exports); })`, {
    filename,
    displayErrors: false,
  });
}

/** What `import` gives for CommonJS and JSON. */
function asNamespace(exports: unknown): unknown {
  const isEsModule = isModuleNamespaceObject(exports) || (exports as { __esModule?: boolean } | null)?.__esModule;
  return isEsModule ? exports : { ...(exports as object), default: exports };
}

/** Runs modules from a snapshot. What it lacks is read from disk and added to it. */
export class SnapshotLoader {
  private readonly snapshot: CodeSnapshot;
  private readonly jitiAt: (path: string) => Jiti;
  private readonly modules: Map<string, Module> = new Map();

  constructor(snapshot: CodeSnapshot, jitiAt: (path: string) => Jiti) {
    this.snapshot = snapshot;
    this.jitiAt = jitiAt;
  }

  async import(path: string): Promise<unknown> {
    const { module, finished } = this.start(path, true);
    await finished;
    return module.exports;
  }

  private start(path: string, isAsync: boolean): { module: Module; finished?: unknown } {
    const known = this.modules.get(path);
    if (known) return { module: known };
    const { text } = this.read(path);
    if (extname(path) === '.json') {
      const module = { exports: parseJson(text, path) };
      this.modules.set(path, module);
      return { module };
    }
    const jiti = this.jitiAt(path);
    const body = compile(jiti, text, path, isAsync);
    const module: Module = { exports: {} };
    this.modules.set(path, module);
    const require = (name: string): unknown => {
      const target = this.resolve(path, name, false);
      return target === undefined ? jiti(name) : this.start(target, false).module.exports;
    };
    const dynamicImport = async (name: string | URL): Promise<unknown> => {
      const target = this.resolve(path, String(name), true);
      return asNamespace(await (target === undefined ? jiti.import(String(name)) : this.import(target)));
    };
    Object.assign(require, { resolve: jiti.resolve });
    return {
      module,
      finished: body(module.exports, require, module, path, dirname(path), dynamicImport, jiti.esmResolve),
    };
  }

  private read(path: string): CodeSnapshot[string] {
    if (this.snapshot[path]) return this.snapshot[path];
    const text = new TextDecoder().decode(readFileSync(path));
    this.snapshot[path] = { text, imports: {} };
    // These may first run long after the file has changed.
    for (const [, verb, , name] of text.matchAll(LAZY_IMPORT)) {
      try {
        this.resolve(path, name, verb === 'import');
      } catch {
        // It may stand in a comment. If not, it fails where it runs.
      }
    }
    return this.snapshot[path];
  }

  /** The local file that `name` means in the file `from`; undefined for anything else. */
  private resolve(from: string, name: string, isAsync: boolean): string | undefined {
    const { imports } = this.snapshot[from];
    if (Object.hasOwn(imports, name)) return imports[name];
    const jiti = this.jitiAt(from);
    if (isBuiltin(name) || name.startsWith('data:') || name in (jiti.options.virtualModules ?? {})) return undefined;
    const found = isAsync ? jiti.esmResolve(name) : jiti.resolve(name);
    // jiti writes forward slashes on Windows too, and one file must have one name.
    const path = normalize(found.startsWith('file:') ? fileURLToPath(found) : found);
    if (!isLocal(path)) return undefined;
    this.read(path);
    imports[name] = path;
    return path;
  }
}

function parseJson(text: string, path: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new Error(`${path}: ${(error as Error).message}`);
  }
}

function compile(jiti: Jiti, source: string, filename: string, isAsync: boolean): Body {
  if (/\.c?js$/.test(filename) && !/\bimport\s*\(/.test(source)) {
    try {
      return wrap(source, filename, false);
    } catch {
      // It is not plain CommonJS.
    }
  }
  const code = jiti.transform({ source, filename, ts: /ts$/.test(filename), async: isAsync });
  const failure = /^exports\.__JITI_ERROR__ = (.*)/s.exec(code);
  if (!failure) return wrap(code, filename, isAsync);
  const { message, line, column }: CompileError = JSON.parse(failure[1]);
  throw new Error(`ParseError: ${message.trim()} ${filename}:${line}:${column}`);
}
