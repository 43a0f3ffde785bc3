import { type Address, parseAddress } from '@snf/runtime';
import { complement, type Ranges, union } from './ranges.ts';
import { malformed, quote } from './skip.ts';
import { integer } from './values.ts';

/** Addresses share one number line: IPv4 first, then IPv6. */
export const IPV6_START: bigint = 1n << 32n;
const ENDS = { address: IPV6_START + (1n << 128n), port: 65_536n, snortPort: 65_536n } as const;
const MAX_DEPTH: number = 32;
const HOME_SERVERS: readonly string[] = ['HTTP', 'SMTP', 'SQL', 'DNS', 'TELNET', 'DC', 'SIP', 'SSH', 'FTP', 'SNMP'];

const DEFAULTS: Readonly<Record<string, string>> = {
  HOME_NET: '[192.168.0.0/16,10.0.0.0/8,172.16.0.0/12]',
  EXTERNAL_NET: '!$HOME_NET',
  AIM_SERVERS: '$EXTERNAL_NET',
  ...Object.fromEntries([
    ...HOME_SERVERS.map((name) => [`${name}_SERVERS`, '$HOME_NET']),
    ...['DNP3', 'MODBUS', 'ENIP'].flatMap((name) => ['CLIENT', 'SERVER'].map((end) => [`${name}_${end}`, '$HOME_NET'])),
  ]),
  HTTP_PORTS: '80',
  SHELLCODE_PORTS: '!80',
  ORACLE_PORTS: '1521',
  SSH_PORTS: '22',
  DNP3_PORTS: '20000',
  MODBUS_PORTS: '502',
  FILE_DATA_PORTS: '[$HTTP_PORTS,110,143]',
  FTP_PORTS: '21',
  GENEVE_PORTS: '6081',
  VXLAN_PORTS: '4789',
  TEREDO_PORTS: '3544',
  SIP_PORTS: '[5060,5061]',
};

const SNORT_HTTP_PORTS: readonly number[] = [
  80, 81, 311, 383, 591, 593, 901, 1220, 1414, 1741, 1830, 2301, 2381, 2809, 3037, 3128, 3702, 4343, 4848, 5250, 6988,
  7000, 7001, 7144, 7145, 7510, 7777, 7779, 8000, 8008, 8014, 8028, 8080, 8085, 8088, 8090, 8118, 8123, 8180, 8181,
  8243, 8280, 8300, 8800, 8888, 8899, 9000, 9060, 9080, 9090, 9091, 9443, 9999, 11371, 34443, 34444, 41080, 50002,
  55555,
];

const SNORT_DEFAULTS: Readonly<Record<string, string>> = {
  ...DEFAULTS,
  HTTP_PORTS: `[${SNORT_HTTP_PORTS}]`,
  FTP_PORTS: '[21,2100,3535]',
  MAIL_PORTS: '[110,143]',
  ORACLE_PORTS: '1024:',
  SIP_PORTS: '[5060,5061,5600]',
  GTP_PORTS: '[2123,2152,3386]',
};

/** A `snortPort` is a port with Snort's default variables. */
type Kind = keyof typeof ENDS;

export interface Resolved {
  readonly ranges: Ranges;
  readonly isAny: boolean;
  readonly hasNegation: boolean;
}

/** Resolves address and port expressions. The user's variables win over a file's, and those over the defaults. */
export class Variables {
  private readonly given: Map<string, string> = new Map();
  private readonly defined: Map<string, string> = new Map();
  private readonly cache: Map<string, Resolved> = new Map();

  constructor(vars: Readonly<Record<string, unknown>>) {
    for (const [name, value] of Object.entries(vars)) this.given.set(name.replace(/^\$/, ''), textOf(name, value));
    for (const name of this.given.keys()) this.checkGiven(name);
  }

  define(name: string, value: string): void {
    this.defined.set(name, value);
    this.cache.clear();
  }

  resolve(kind: Kind, expression: string, depth: number = 0): Resolved {
    if (depth > MAX_DEPTH) malformed(`${quote(expression)} refers to itself or is nested over ${MAX_DEPTH} deep`);
    const key = `${kind} ${expression}`;
    const resolved = this.cache.get(key) ?? this.evaluate(kind, expression.trim(), depth + 1);
    this.cache.set(key, resolved);
    return resolved;
  }

  /** A mistyped value is the user's error, not one of each rule that uses it. Files may yet define other names. */
  private checkGiven(name: string): void {
    if (this.given.get(name)?.includes('$')) return;
    const problems = (['address', 'port'] as const).flatMap((kind) => {
      try {
        this.resolve(kind, `$${name}`);
        return [];
      } catch (error) {
        return [(error as Error).message];
      }
    });
    if (problems.length === 2) throw new Error(`vars.${name}: ${problems[Number(name.includes('PORT'))]}`);
  }

  private evaluate(kind: Kind, text: string, depth: number): Resolved {
    const end = ENDS[kind];
    const resolved = (ranges: Ranges, hasNegation: boolean): Resolved => {
      return { ranges, hasNegation, isAny: ranges[0] === 0n && ranges[1] === end };
    };
    const items = splitOutsideBrackets(text, /,/);
    if (items.length > 1) {
      const included = items.filter((item) => !item.startsWith('!')).map((item) => this.resolve(kind, item, depth));
      const excluded = items
        .filter((item) => item.startsWith('!'))
        .map((item) => this.resolve(kind, item.slice(1), depth));
      const outside = included.length === 0 ? [] : complement(union(included.map((one) => one.ranges)), end);
      const ranges = complement(union([outside, ...excluded.map((one) => one.ranges)]), end);
      return resolved(ranges, excluded.length > 0 || included.some((one) => one.hasNegation));
    }
    if (text.startsWith('!')) return resolved(complement(this.resolve(kind, text.slice(1), depth).ranges, end), true);
    if (text.startsWith('[') && text.endsWith(']')) return this.resolve(kind, text.slice(1, -1), depth);
    if (text.startsWith('$')) return this.resolve(kind, this.lookUp(kind, text.slice(1), depth), depth);
    if (text.toLowerCase() === 'any') return resolved([0n, end], false);
    return resolved(kind === 'address' ? addressRange(text) : portRange(text), false);
  }

  private lookUp(kind: Kind, name: string, depth: number): string {
    const value = this.given.get(name) ?? this.defined.get(name);
    if (value !== undefined) return value;
    // The default would leave no address outside.
    if (name === 'EXTERNAL_NET' && this.resolve('address', '$HOME_NET', depth).isAny) return 'any';
    const defaults = kind === 'snortPort' ? SNORT_DEFAULTS : DEFAULTS;
    return Object.hasOwn(defaults, name) ? defaults[name] : malformed(`the variable ${quote(name)} is not defined`);
  }
}

export function splitOutsideBrackets(text: string, separator: RegExp): string[] {
  const items: string[] = [];
  let depth = 0;
  let start = 0;
  for (let at = 0; at < text.length; at++) {
    if (text[at] === '[') depth++;
    else if (text[at] === ']') depth--;
    else if (depth === 0 && separator.test(text[at])) {
      items.push(text.slice(start, at).trim());
      start = at + 1;
    }
  }
  if (depth !== 0) malformed(`the brackets of ${quote(text)} do not pair up`);
  return [...items, text.slice(start).trim()];
}

function textOf(name: string, value: unknown): string {
  if (typeof value === 'string' || typeof value === 'number') return String(value);
  if (Array.isArray(value)) return `[${value.map((item) => textOf(name, item)).join(',')}]`;
  throw new Error(`vars.${name}: expected addresses or ports as a string, a number or a list`);
}

function portRange(text: string): Ranges {
  const [first, last = first, extra] = text.split(':');
  if (extra !== undefined || first + last === '') malformed(`${quote(text)} is not a port or a range of ports`);
  const start = integer(first || '0', 0, 0xffff);
  return [BigInt(start), BigInt(integer(last || '65535', start, 0xffff) + 1)];
}

function address(text: string): Address {
  try {
    return parseAddress(text.trim());
  } catch {
    return malformed(`${quote(text)} is not an IP address`);
  }
}

function position(one: Address): bigint {
  return typeof one === 'number' ? BigInt(one) : one + IPV6_START;
}

function addressRange(text: string): Ranges {
  const [firstText, lastText, extra] = text.split(/[-/]/);
  if (extra !== undefined) malformed(`${quote(text)} is not an address, a network or a range`);
  const first = address(firstText);
  if (text.includes('-')) {
    const last = address(lastText);
    if (typeof first !== typeof last || first > last) malformed(`${quote(text)} is not an ascending range`);
    return [position(first), position(last) + 1n];
  }
  const bits = typeof first === 'number' ? 32 : 128;
  let size = 1n;
  if (bits === 32 && lastText?.includes('.')) size = IPV6_START - position(address(lastText));
  else if (lastText !== undefined) size = 1n << BigInt(bits - integer(lastText, 0, bits));
  if (size <= 0n || (size & (size - 1n)) !== 0n) malformed(`${quote(text)} has no valid netmask`);
  const start = position(first) - (BigInt(first) % size);
  return [start, start + size];
}
