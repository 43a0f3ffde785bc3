import { spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const CLI = resolve(process.env.SNF_CLI ?? fileURLToPath(new URL('../../../../bin/snf.js', import.meta.url)));

export interface SnfOptions {
  cwd?: string;
  /** Written to standard input, which is then closed. */
  input?: Uint8Array;
  /** Leaves standard input open, for the test to write to. */
  keepStdin?: boolean;
  env?: Record<string, string>;
  /** A line for sh, in which "$@" is the command: for redirections and limits. */
  shell?: string;
}

/** Starts the built command. It is killed if it outlasts the test. */
export function startSnf(args: string[], { cwd, input, keepStdin, env, shell }: SnfOptions = {}) {
  const command = [...(shell ? ['sh', '-c', shell, 'sh'] : []), process.execPath, CLI, ...args];
  const child = spawn(command[0], command.slice(1), { cwd, env: { ...process.env, ...env } });
  onTestFinished(() => void child.kill('SIGKILL'));
  const chunks: Buffer[] = [];
  let stderr = '';
  child.stdout.on('data', (chunk) => chunks.push(chunk));
  child.stderr.setEncoding('utf8').on('data', (text) => {
    stderr += text;
  });
  child.stdin.on('error', () => {});
  if (input) child.stdin.write(input);
  if (!keepStdin) child.stdin.end();
  const done = new Promise<[number | null, string | null]>((settle, fail) => {
    child.on('error', fail).on('close', (status, signal) => settle([status, signal]));
  }).then(([status, signal]) => {
    const bytes = Buffer.concat(chunks);
    return { status, signal, bytes, stdout: bytes.toString(), stderr, json: () => JSON.parse(bytes.toString()) };
  });
  return { child, done, stderrSoFar: () => stderr };
}

/** Runs the built command to its end. */
export function snf(args: string[], options?: SnfOptions) {
  return startSnf(args, options).done;
}

/** A folder with these files, outside the repository, that is removed after the test. */
export function scratch(files: Record<string, string | Uint8Array> = {}): string {
  const folder = realpathSync.native(mkdtempSync(join(tmpdir(), 'snf-test-')));
  // Windows keeps a folder for as long as a process that is ending has it open.
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 10 }));
  for (const [name, contents] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), contents);
  }
  return folder;
}
