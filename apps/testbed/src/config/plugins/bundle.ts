// Turns a user's file, with the local files that it imports, into one script. Only this file loads esbuild.
import { readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import * as esbuild from 'esbuild';
import { type Bundle, suppliedModule } from './evaluate.ts';

const CODE_FILE: RegExp = /\.(?:[cm]?[jt]s|json)$/;
const TYPESCRIPT_FILE: RegExp = /\.[cm]?ts$/;
const INSTALLED_FILE: RegExp = /[/\\]node_modules[/\\]/;
/** As in require('./rules/' + name), for which esbuild would take in a whole folder and then not try extensions. */
const PATTERN_REQUIRE: RegExp = /(?<![.\w$])require(?=\(\s*(?:`\.[^`]*\$\{|(['"])\.[^'"]*\1\s*\+))/g;

const OPTIONS = {
  bundle: true,
  write: false,
  metafile: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  logLevel: 'silent',
  // Files are found and run as Node would, whatever a tsconfig.json or a hint to bundlers says.
  conditions: [],
  mainFields: ['main'],
  resolveExtensions: ['.js', '.mjs', '.cjs', '.ts', '.mts', '.cts', '.json', '.node'],
  ignoreAnnotations: true,
  tsconfigRaw: { compilerOptions: { experimentalDecorators: true } },
} satisfies esbuild.BuildOptions;

let lastJob: Promise<unknown> = Promise.resolve();

/** esbuild works in a child process, which must not outlive the job, so jobs take turns. */
function inTurn<T>(job: () => Promise<T>): Promise<T> {
  const result = lastJob.then(job).finally(esbuild.stop);
  lastJob = result.catch(() => {});
  return result;
}

/** Node cannot load an installed package that is TypeScript, or that imports what snf supplies. */
async function needsBundling(path: string): Promise<boolean> {
  const loader = { '.node': 'empty' } as const;
  const built = await esbuild.build({ ...OPTIONS, entryPoints: [path], packages: 'external', loader }).catch(() => {});
  // What esbuild cannot read is left to Node, unless Node has no chance with it.
  if (!built) return TYPESCRIPT_FILE.test(path);
  return Object.entries(built.metafile.inputs).some(
    ([file, { imports }]) => TYPESCRIPT_FILE.test(file) || imports.some((each) => suppliedModule(each.path)),
  );
}

function stub(name: string, text: string): esbuild.OnResolveResult {
  return { namespace: 'snf', path: name, pluginData: text };
}

/** The script holds no import statement: a stub takes each outside module from `$snf`, which `evaluate` passes in. */
function linker(files: Set<string>, imports: Set<string>): esbuild.Plugin {
  async function outside(name: string, kind: esbuild.ImportKind): Promise<esbuild.OnResolveResult> {
    const supplied = suppliedModule(name);
    if (!supplied && kind === 'require-call') return { path: name, external: true };
    const id = supplied || isBuiltin(name) ? name : pathToFileURL(name).href;
    const quoted = JSON.stringify(id);
    // A promise that resolves to a module with a `then` takes on what that gives.
    if (kind === 'dynamic-import')
      return stub(`later ${id}`, `export const then = (...to) => $snf.load(${quoted}).then(...to);`);
    imports.add(id);
    // Constants cost nothing to read, packet after packet.
    if (supplied) return stub(id, `export const { ${Object.keys(await supplied())} } = $snf.modules[${quoted}];`);
    return stub(id, `export * from ${quoted}; export default $snf.modules[${quoted}].default;`);
  }

  return {
    name: 'snf',
    setup(build): void {
      build.onResolve({ filter: /./, namespace: 'snf' }, ({ path }) =>
        stub(`members ${path}`, `module.exports = $snf.modules[${JSON.stringify(path)}];`),
      );
      build.onResolve({ filter: /./ }, async ({ path: name, importer, kind, resolveDir, pluginData }) => {
        if (pluginData === linker || name.startsWith('data:')) return undefined;
        if (suppliedModule(name) || isBuiltin(name)) return outside(name, kind);
        const wanted = name.startsWith('file:') ? fileURLToPath(name) : name;
        const { path, errors } = await build.resolve(wanted, { kind, resolveDir, pluginData: linker });
        if (errors.length > 0) return undefined;
        if (!CODE_FILE.test(path)) return outside(path, kind);
        const isOwn = !INSTALLED_FILE.test(path) || (INSTALLED_FILE.test(importer) && /^[.#]/.test(name));
        return isOwn || (await needsBundling(path)) ? { path } : outside(path, kind);
      });
      build.onLoad({ filter: /./, namespace: 'snf' }, ({ pluginData }) => ({ contents: pluginData }));
      build.onLoad({ filter: /./, namespace: 'file' }, ({ path }) => {
        files.add(path);
        if (path.endsWith('.json')) return undefined;
        if (!CODE_FILE.test(path)) return { loader: 'empty', contents: '' };
        return { loader: TYPESCRIPT_FILE.test(path) ? 'ts' : 'js', contents: withOwnPlace(path) };
      });
    },
  };
}

/** A file's text, with the `$snfFile` that `import.meta` and its like stand for. It adds no line. */
function withOwnPlace(path: string): string {
  const text = new TextDecoder()
    .decode(readFileSync(path))
    .replace(/^#!/, '//')
    .replace(PATTERN_REQUIRE, '$$snfFile.require');
  const asksForPlace = /import\s*\.\s*meta|__dirname|__filename|require\s*\.\s*resolve|\$snfFile/.test(text);
  return asksForPlace ? `var $snfFile = $snf.fileAt(${JSON.stringify(path)}); ${text}` : text;
}

function describeFailure({ text, location }: esbuild.Message, folder: string): string {
  const cause = text.replace(/^Could not resolve "(.*)"$/, "Cannot find module '$1'").replace('in "snf:', 'in "');
  return location ? `${cause} at ${resolve(folder, location.file)}:${location.line}:${location.column + 1}` : cause;
}

export async function bundle(path: string): Promise<Bundle> {
  const folder = dirname(path);
  const [files, imports] = [new Set([path]), new Set<string>()];
  const { outputFiles } = await inTurn(() =>
    esbuild.build({
      ...OPTIONS,
      stdin: { contents: `import * as all from ${JSON.stringify(path)}; $snf.exports = all;`, resolveDir: folder },
      absWorkingDir: folder,
      outfile: 'bundle.js',
      sourcemap: 'external',
      sourcesContent: false,
      define: {
        'import.meta': '$snfFile.meta',
        __dirname: '$snfFile.meta.dirname',
        __filename: '$snfFile.meta.filename',
        'require.resolve': '$snfFile.require.resolve',
      },
      plugins: [linker(files, imports)],
    }),
  ).catch((error: Partial<esbuild.BuildFailure>) => {
    throw new Error(`cannot load ${path}: ${error.errors ? describeFailure(error.errors[0], folder) : error.message}`);
  });
  const [sourceMap, script] = outputFiles.map(({ text }) => text);
  return { path, script, sourceMap, imports: [...imports].sort(), files: [...files] };
}

/** The entry file of an installed package, as seen from `folder`. */
export async function resolvePackage(name: string, folder: string): Promise<string | undefined> {
  let path = '';
  const setup = (build: esbuild.PluginBuild): void =>
    build.onStart(async () => {
      ({ path } = await build.resolve(name, { kind: 'import-statement', resolveDir: folder }));
    });
  await inTurn(() => esbuild.build({ ...OPTIONS, plugins: [{ name: 'snf', setup }] }));
  return path === '' || isBuiltin(path) ? undefined : path;
}
