import { execFile } from 'node:child_process';

/** Runs a program as from a user's shell, without what `npm run` adds, and gives its output. Throws if it fails. */
export function command(cwd: string, [program, ...args]: string[], more: Record<string, string> = {}): Promise<string> {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(npm_(?!config_(registry|cache)$)|VITEST|NODE_ENV$)/.test(name),
  );
  const PATH = process.env.PATH.split(':')
    .filter((folder) => !folder.includes('node_modules'))
    .join(':');
  const env = { ...Object.fromEntries(inherited), PATH, FORCE_COLOR: '0', ...more };
  return new Promise((resolve, reject) => {
    execFile(program, args, { cwd, env, timeout: 400_000, maxBuffer: 1 << 26 }, (error, stdout) =>
      error ? reject(new Error(`${error.message}\n${stdout}`)) : resolve(stdout),
    );
  });
}
