import type { OptionFile } from '@snf/runtime';
import type { Draft, Keyword, Rule } from './rule.ts';
import { malformed, quote, unsupported } from './skip.ts';
import { commaList, firstWord, integer, MAX_U32, unquoted } from './values.ts';

/** Whose matches are counted together, or whose bit it is. */
export type Track = 'source' | 'destination' | 'pair' | 'rule' | 'flow';

/** A `threshold`, or with the type `filter` a `detection_filter`. */
export type Threshold = {
  readonly type: 'limit' | 'threshold' | 'both' | 'backoff' | 'filter';
  readonly track: Track;
  readonly count: number;
  readonly windowUs: number;
  readonly multiplier: number;
  /** Only matches with another such port count. */
  readonly uniqueOn: 'srcPort' | 'dstPort' | undefined;
};

/** An `xbits` or `hostbits`. */
export type HostBit = {
  readonly command: 'isset' | 'isnotset' | 'set' | 'unset' | 'toggle';
  readonly name: string;
  readonly track: Track;
  readonly lifeUs: number;
};

const SECOND_US: number = 1_000_000;
const XBITS_SECONDS: number = 30;
const HOSTBITS_SECONDS: number = 300;
const LEAST_KEPT_SECONDS: number = 3600;

const TYPES: Readonly<Record<string, Threshold['type']>> = {
  limit: 'limit',
  threshold: 'threshold',
  both: 'both',
  backoff: 'backoff',
};
const TRACKS: Readonly<Record<string, Track>> = {
  by_src: 'source',
  by_dst: 'destination',
  by_both: 'pair',
  by_rule: 'rule',
  by_flow: 'flow',
};
const PORTS: Readonly<Record<string, Threshold['uniqueOn']>> = { src_port: 'srcPort', dst_port: 'dstPort' };
const XBITS_TRACKS: Readonly<Record<string, Track>> = { ip_src: 'source', ip_dst: 'destination', ip_pair: 'pair' };
const HOSTBITS_TRACKS: Readonly<Record<string, Track>> = { src: 'source', dst: 'destination' };
const COMMANDS: Readonly<Record<string, HostBit['command']>> = {
  isset: 'isset',
  isnotset: 'isnotset',
  set: 'set',
  unset: 'unset',
  toggle: 'toggle',
};

function oneOf<Meaning>(meanings: Readonly<Record<string, Meaning>>, word: string): Meaning {
  if (Object.hasOwn(meanings, word)) return meanings[word];
  return malformed(`${quote(word)} is not one of ${Object.keys(meanings).join(', ')}`);
}

/** Reads items such as `count 5`, in any order. */
function settingsOf(items: readonly string[], needed: readonly string[], optional: string): Record<string, string> {
  const settings: Record<string, string> = {};
  for (const [name, value] of items.map((item) => firstWord(item.toLowerCase()))) {
    if (name === '') continue;
    if (name !== optional && !needed.includes(name)) malformed(`${quote(name)} does not belong here`);
    if (name in settings) malformed(`${name} stands twice`);
    settings[name] = value;
  }
  for (const name of needed) if (!(name in settings)) malformed(`${name} is missing`);
  return settings;
}

function setThreshold(rule: Rule, type: Threshold['type'], settings: Readonly<Record<string, string>>): void {
  if (rule.threshold !== undefined) malformed('a rule may have one threshold or detection_filter');
  const { track, count, seconds, multiplier, unique_on: port } = settings;
  rule.threshold = {
    type,
    track: oneOf(TRACKS, track),
    count: integer(count, 1, MAX_U32),
    windowUs: seconds === undefined ? Infinity : integer(seconds, 0, MAX_U32) * SECOND_US,
    multiplier: multiplier === undefined ? 1 : integer(multiplier, 1, MAX_U32),
    uniqueOn: port === undefined ? undefined : oneOf(PORTS, port),
  };
}

function threshold(value: string, { rule }: Draft): void {
  const span = /\bbackoff\b/i.test(value) ? 'multiplier' : 'seconds';
  const settings = settingsOf(commaList(unquoted(value)), ['type', 'track', 'count', span], '');
  if (span === 'multiplier' && settings.track !== 'by_flow') malformed('backoff needs track by_flow');
  setThreshold(rule, oneOf(TYPES, settings.type), settings);
}

function detectionFilter(value: string, { rule }: Draft): void {
  setThreshold(rule, 'filter', settingsOf(commaList(value), ['track', 'count', 'seconds'], 'unique_on'));
}

function bitKeyword(read: (items: readonly string[]) => [track: Track, seconds: number]): Keyword {
  return (value, { rule }) => {
    const [word, name = '', ...rest] = commaList(value);
    if (word === 'noalert') {
      rule.alerts = false;
      return;
    }
    const command = oneOf(COMMANDS, word);
    if (!/^.{1,256}$/.test(name)) malformed(`${quote(name)} is not a name`);
    const [track, seconds] = read(rest);
    rule.hostBits.push({ command, name, track, lifeUs: seconds * SECOND_US });
    if (command !== 'set') rule.isHeaderOnly = false;
  };
}

export const SHARED_KEYWORDS: Readonly<Record<string, Keyword>> = {
  threshold,
  detection_filter: detectionFilter,
  xbits: bitKeyword((items) => {
    const { track, expire } = settingsOf(items, ['track'], 'expire');
    if (track === 'tx') unsupported('xbits of a transaction');
    return [oneOf(XBITS_TRACKS, track), expire === undefined ? XBITS_SECONDS : integer(expire, 1, MAX_U32)];
  }),
  hostbits: bitKeyword(([end = 'src', ...more]) => {
    if (more.length > 0) malformed(`${quote(more[0])} does not belong here`);
    return [oneOf(HOSTBITS_TRACKS, end), HOSTBITS_SECONDS];
  }),
};

export function isTest({ command }: HostBit): boolean {
  return command === 'isset' || command === 'isnotset';
}

export function actsOnEveryMatch({ hostBits, threshold }: Rule): boolean {
  return !hostBits.some(isTest) && (threshold === undefined || threshold.type === 'limit');
}

/** Whether only `processShared` can tell if the rule's action applies to a match. */
export function isDecidedLater({ hostBits, threshold }: Rule): boolean {
  return hostBits.some(isTest) || (threshold !== undefined && threshold.track !== 'flow' && threshold.type !== 'limit');
}

/** Throws a `Skip` if the flow would have to learn what `processShared` found. */
export function checkSharing(rule: Rule): void {
  if (rule.action === 'pass' && isDecidedLater(rule)) unsupported('pass that depends on other flows');
  if (rule.hostBits.some(isTest) && rule.bitChanges.length + rule.counterChanges.length > 0) {
    unsupported('flowbits or flowint changes that depend on xbits');
  }
}

/**
 * How long shared keys must be kept, or 0 if no rule has any. It reads the text, because a controller needs the
 * answer and must not compile the rules.
 */
export function sharedTimeoutUs(files: readonly OptionFile[]): number {
  let seconds = 0;
  for (const { text } of files) {
    for (const found of text.matchAll(/(?:threshold|detection_filter|xbits|hostbits)[\s\\]*:(?=([^;]{0,1000}))/gi)) {
      let lineAt = found.index;
      while (lineAt > 0 && text[lineAt - 1] !== '\n' && text[lineAt - 1] !== '\r') lineAt--;
      const before = text.slice(lineAt, found.index).trim();
      if (before.startsWith('#') || !/^$|[;(\\]$/.test(before) || /track\s+by_flow/i.test(found[1])) continue;
      const stated = /(?:seconds|expire)[\s\\+]+(0x[\da-f]+|\d+)/i.exec(found[1])?.[1];
      seconds = Math.max(seconds, LEAST_KEPT_SECONDS, Number(stated ?? 0) + 1);
    }
  }
  return seconds * SECOND_US;
}
