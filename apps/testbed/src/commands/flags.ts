import { isIP } from 'node:net';
import { causeOf } from '@snf/host';
import { type Endpoint, splitEndpoint } from '@snf/packet/internal';
import { parseCount, parseNumber } from '@snf/runtime/internal/quantity';
import { type Command, InvalidArgumentError } from 'commander';
import type { Kill } from '../run/types.ts';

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

/** Port 0 lets the system choose. */
export function parseEndpoint(text: string): Endpoint {
  const { address: host = '', port = 0 } = splitEndpoint(text) ?? {};
  const address = host === 'localhost' ? '127.0.0.1' : host;
  if (!isIP(address)) throw new Error('expected an IP address and a port, such as 127.0.0.1:4789 or [::1]:4789');
  if (port > 65535) throw new Error('the port must be 65535 or less');
  return { address, port };
}

export function parseTunnelEndpoint(text: string): Endpoint {
  const endpoint = parseEndpoint(text);
  if (endpoint.port === 0) throw new Error('the port cannot be 0, because replies are sent to that same port');
  return endpoint;
}

export const CAPTURES_HELP: string = 'pcap or pcapng, plain, gzip, zstd or xz, read in order; - is standard input';
