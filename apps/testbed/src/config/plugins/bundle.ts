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

/** For a script that runs where no file is: installed packages are inlined too. */
export interface Travel {
  /** The path by which the script knows this file. Throws if the file may not come along. */
  admit(path: string): string;
}

const COMPUTED: string = 'the name of this module is computed, so it cannot be deployed; import it by a fixed name';
const TRAVEL_FAULTS: Record<string, esbuild.LogLevel> = {
  'unsupported-dynamic-import': 'error',
  'unsupported-require-call': 'error',
  'empty-glob': 'error',
};
/** esbuild follows only the `require` that nobody declared. */
const OWN_REQUIRE: RegExp =
  /\b(?:const|let|var) +require *= *(?:[\w$]+\.)?createRequire\( *import\.meta\.url *\)(?= *(?:;|$))/gm;
/** esbuild reads whichever file the last such comment names. */
const NO_SOURCE_MAP: string = `\n//# ${'sourceMappingURL'}=data:application/json,{}`;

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

/** The script is strict, and a CommonJS file that is not may rely on that. So it travels as text, with its requires. */
async function asSloppyModule(text: string, path: string): Promise<string | undefined> {
  if (/^\s*(['"])use strict\1|^(?:import|export)\b/m.test(text.slice(0, 2000))) return undefined;
  const options = { ...OPTIONS, format: 'cjs' as const, external: ['*'], logOverride: TRAVEL_FAULTS };
  const built = await esbuild.build({ ...options, stdin: { contents: text } }).catch(() => {});
  const input = built?.metafile.inputs['<stdin>'];
  if (input?.format !== 'cjs' || input.imports.some(({ kind }) => kind !== 'require-call')) return undefined;
  // Within `try`, a module that is not installed fails only when it is asked for, as an optional one must.
  const requires = input.imports
    .map((each) => JSON.stringify(each.path))
    .map((name) => `[${name}, () => { try { return require(${name}); } catch (error) { throw error; } }]`);
  return `$snf.runSloppy(${JSON.stringify(text)}, ${JSON.stringify(path)}, module, new Map([${requires}]));`;
}

/** A refusal at this step is shown at the import. */
function admitted(path: string, travel: Travel): esbuild.OnResolveResult {
  try {
    const known = travel.admit(path);
    if (CODE_FILE.test(path)) return { path };
    throw new Error(`${known} is ${path.endsWith('.node') ? 'a native addon' : 'not code'}, and cannot be deployed`);
  } catch (error) {
    return { errors: [{ text: (error as Error).message }] };
  }
}

/** The script holds no import statement: a stub takes each outside module from `$snf`, which `evaluate` passes in. */
function linker(files: Set<string>, imports: Set<string>, travel?: Travel): esbuild.Plugin {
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
        if (travel) return admitted(path, travel);
        if (!CODE_FILE.test(path)) return outside(path, kind);
        const isOwn = !INSTALLED_FILE.test(path) || (INSTALLED_FILE.test(importer) && /^[.#]/.test(name));
        return isOwn || (await needsBundling(path)) ? { path } : outside(path, kind);
      });
      build.onLoad({ filter: /./, namespace: 'snf' }, ({ pluginData }) => ({ contents: pluginData }));
      build.onLoad({ filter: /./, namespace: 'file' }, async ({ path }) => {
        // The files of a pattern come here without having been resolved.
        const { errors } = travel ? admitted(path, travel) : {};
        if (errors) return { errors };
        const known = travel?.admit(path) ?? path;
        files.add(known);
        if (path.endsWith('.json')) return undefined;
        if (!CODE_FILE.test(path)) return { loader: 'empty', contents: '' };
        const loader = TYPESCRIPT_FILE.test(path) ? 'ts' : 'js';
        const text = new TextDecoder().decode(readFileSync(path)).replace(/^#!/, '//');
        if (!travel)
          return { loader, contents: withOwnPlace(text.replace(PATTERN_REQUIRE, '$$snfFile.require'), path) };
        // With a name that is no pattern, esbuild itself tells the line.
        const plain = text.replace(OWN_REQUIRE, '').replace(PATTERN_REQUIRE, 'require(computed) || ');
        const sloppy = loader === 'js' && INSTALLED_FILE.test(path) ? await asSloppyModule(plain, known) : undefined;
        return { loader, contents: (sloppy ?? withOwnPlace(plain, known)) + NO_SOURCE_MAP };
      });
    },
  };
}

/** A file's text, with the `$snfFile` that `import.meta` and its like stand for. It adds no line. */
function withOwnPlace(text: string, path: string): string {
  const asksForPlace = /import\s*\.\s*meta|__dirname|__filename|require\s*\.\s*resolve|\$snfFile/.test(text);
  return asksForPlace ? `var $snfFile = $snf.fileAt(${JSON.stringify(path)}); ${text}` : text;
}

function describeFailure({ id, text, location }: esbuild.Message, folder: string): string {
  const cause = (id in TRAVEL_FAULTS ? COMPUTED : text)
    .replace(/^Could not resolve "(.*)"$/, "Cannot find module '$1'")
    .replace('in "snf:', 'in "');
  return location ? `${cause} at ${resolve(folder, location.file)}:${location.line}:${location.column + 1}` : cause;
}

export async function bundle(path: string, travel?: Travel): Promise<Bundle> {
  const folder = dirname(path);
  const known = travel?.admit(path) ?? path;
  const [files, imports] = [new Set([known]), new Set<string>()];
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
      logOverride: travel && TRAVEL_FAULTS,
      plugins: [linker(files, imports, travel)],
    }),
  ).catch((error: Partial<esbuild.BuildFailure>) => {
    throw new Error(`cannot load ${path}: ${error.errors ? describeFailure(error.errors[0], folder) : error.message}`);
  });
  const [sourceMap, script] = outputFiles.map(({ text }) => text);
  return { path: known, script, sourceMap, imports: [...imports].sort(), files: [...files] };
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
