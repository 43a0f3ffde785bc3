import { causeOf } from '@snf/host';
import { parseCount, parseNumber } from '@snf/runtime/internal';
import { type Command, InvalidArgumentError } from 'commander';
import type { Kill } from '../run/types.ts';

export interface ConfigFlags {
  nf?: string;
  config?: string;
  set?: string[];
}

export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${line}`).join('\n')}`;
}

/** Lets commander name the flag in front of the parser's own message. */
export function parsing<T>(parse: (text: string) => T): (text: string) => T {
  return (text) => {
    try {
      return parse(text);
    } catch (error) {
      throw new InvalidArgumentError(causeOf(error));
    }
  };
}

export function repeatable<T>(parse: (text: string) => T): (text: string, earlier?: T[]) => T[] {
  return (text, earlier = []) => [...earlier, parsing(parse)(text)];
}

function onlyOnce(text: string, earlier: string | undefined): string {
  if (earlier !== undefined) throw new InvalidArgumentError('a run takes one config file; add to it with --set');
  return text;
}

export function withConfigFlags(command: Command): Command {
  const append = (text: string, earlier: string | undefined): string => (earlier ? `${earlier},${text}` : text);
  return command
    .option('--nf <A,B>', 'the chain: built-in names, file paths or npm:PACKAGE', append)
    .option('-c, --config <FILE>', 'a YAML or JSON config', onlyOnce)
    .option('--set <KEY=VALUE>', 'override one setting (repeatable)', repeatable(String));
}

export function parseSpeed(text: string): number {
  const speed = parseNumber(text.replace(/(?<=\d)x$/, ''));
  if (speed <= 0) throw new Error('it must be above 0');
  return speed;
}

export function parseKill(text: string): Kill {
  const match = /^(unit|logger)@([^-]+)$/.exec(text);
  if (!match) throw new Error('expected unit@N or logger@N, where N is a count of packets');
  return { role: match[1] as Kill['role'], afterPackets: parseCount(match[2]) };
}

export const CAPTURES_HELP: string = 'pcap or pcapng, plain, gzip, zstd or xz, read in order; - is standard input';
