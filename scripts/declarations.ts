// Writes the types of the root package's API. They import only each other, since no @snf package is installed with it.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve, sep } from 'node:path';
import ts from 'typescript';
import { API_ENTRIES } from './api-entries.ts';

const outDir: string = resolve(process.argv[2] ?? 'dist-types');
const options: ts.CompilerOptions = {
  ...ts.convertCompilerOptionsFromJson(JSON.parse(readFileSync('tsconfig.base.json', 'utf8')).compilerOptions, '.')
    .options,
  declaration: true,
  emitDeclarationOnly: true,
  stripInternal: true,
  // `npm run typecheck` does that.
  noCheck: true,
  rootDir: resolve('packages'),
  outDir,
  paths: {
    '@snf/*/internal': [resolve('packages/*/src/internal.ts')],
    '@snf/*': [resolve('packages/*/src/index.ts')],
  },
};

function write(path: string, text: string): void {
  const local = text
    .replace(
      /(['"])@snf\/(\w+)(?:\/(internal))?\1/g,
      (_all, _quote, name, entry = 'index') =>
        `'./${relative(dirname(path), join(outDir, name, 'src', `${entry}.js`)).replaceAll(sep, '/')}'`,
    )
    .replace(/(['"])(\.\.?\/[^'"]+)\.ts\1/g, "'$2.js'");
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, local);
}

rmSync(outDir, { recursive: true, force: true });
const sources: string[] = Object.values(API_ENTRIES).map(({ source }) => resolve(source));
const { diagnostics }: ts.EmitResult = ts.createProgram(sources, options).emit(undefined, write);
if (diagnostics.length > 0) throw new Error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost(options)));

// `"types": ["snf/modules"]` then types the @snf names, wherever node_modules is.
const aliases: string[] = Object.entries(API_ENTRIES).map(
  ([name, { module }]) => `declare module '${module}' {\n  export * from 'snf/${name}';\n}\n`,
);
writeFileSync(join(outDir, 'modules.d.ts'), aliases.join(''));
