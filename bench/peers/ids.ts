import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Input, Workload } from './input.ts';
import { LITERALS } from './literals.ts';
import { missingPackage, nodeProgram } from './node-program.ts';
import { execute, type Job } from './race.ts';
import { snfCommand } from './snf.ts';

/** Random text can hold a short literal by chance, though hardly ever. */
const CHANCE_SHARE: number = 0.01;

function checkMatches({ matches }: Input, found: readonly string[]): void {
  if (matches.length === 0) throw new Error('the capture is too short to hold a planted literal');
  const foundSet = new Set(found);
  const missed = matches.filter((match) => !foundSet.has(match));
  if (missed.length > 0) throw new Error(`it missed ${missed.length} of ${matches.length} planted literals`);
  if (found.length > matches.length * (1 + CHANCE_SHARE)) {
    throw new Error(`it found ${found.length} literals where ${matches.length} were planted`);
  }
}

function linesOf(text: string): string[] {
  return text.split('\n').filter((line) => line !== '');
}

function writeLines(path: string, lines: readonly string[]): string {
  writeFileSync(path, `${lines.join('\n')}\n`);
  return path;
}

function ruleOf(literal: string, index: number): string {
  const hex = Array.from(literal, (character) => character.charCodeAt(0).toString(16)).join(' ');
  return `alert ip any any -> any any (content:"|${hex}|"; sid:${index + 1};)`;
}

export function snfIds(workload: Workload): Job {
  return {
    name: 'snf ids, inline',
    workload,
    command({ path }: Input, outputPath: string, folder: string): string[] {
      const rulesPath = writeLines(join(folder, 'literals.rules'), LITERALS.map(ruleOf));
      // The workload has no handshakes.
      const settings = [`rules=${rulesPath}`, 'midstream=true', 'strict=true'];
      const flags = settings.flatMap((setting) => ['--set', `nf.ids.${setting}`]);
      return snfCommand('run', path, '--engine', 'inline', '--nf', 'ids', '--events', outputPath, '--json', ...flags);
    },
    check(input: Input, outputPath: string): void {
      const found = linesOf(readFileSync(outputPath, 'utf8')).map((line) => {
        const { packet, data } = JSON.parse(line) as { packet: number; data: { alert: { signature_id: number } } };
        return `${packet} ${data.alert.signature_id}`;
      });
      checkMatches(input, found);
    },
  };
}

/** A program that takes a file of literals and a capture, and prints its matches. */
function scanner(name: string, workload: Workload, build: (folder: string) => string[] | Promise<string[]>): Job {
  return {
    name,
    workload,
    async command({ path }: Input, _outputPath: string, folder: string): Promise<string[]> {
      return [...(await build(folder)), writeLines(join(folder, 'literals.txt'), LITERALS), path];
    },
    check: (input, _outputPath, stdout) => checkMatches(input, linesOf(stdout)),
  };
}

export function hyperscan(workload: Workload): Job {
  function build(folder: string): string[] {
    const program = join(folder, 'hyperscan');
    if (!existsSync(program)) execute(['cc', '-O2', '-o', program, 'bench/peers/programs/hyperscan.c', '-lhs']);
    return [program];
  }
  const hasHeader = spawnSync('cc', ['-E', '-include', 'hs/hs.h', '-'], { stdio: 'ignore' }).status === 0;
  return { ...scanner('Hyperscan', workload, build), missing: hasHeader ? undefined : 'cc and libhyperscan-dev' };
}

export function ahoCorasick(workload: Workload): Job {
  const job = scanner('ahocorasick', workload, (folder) => nodeProgram('aho-corasick', folder));
  return { ...job, missing: missingPackage('ahocorasick') };
}
