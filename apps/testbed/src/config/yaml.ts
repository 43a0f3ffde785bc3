// Imported only for a config file or a flag in flow syntax. JSON is read as the YAML that it is, to get its lines.
import { dirname, resolve } from 'node:path';
import { causeOf, UsageError } from '@snf/host';
import { type Entries, isMapping, type Origin, type Setting, settingOf } from '@snf/runtime/internal/config';
import { type Document, isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit } from 'yaml';
import { readTextFile } from './text-file.ts';

const MAX_DEPTH: number = 32;

/** A string, which is group 1, or a comment as editors allow it in JSON. */
const JSON_STRING_OR_COMMENT: RegExp =
  /("(?:[^"\\\n]|\\.)*"?|'[^'\n]*')|(?<![a-zA-Z:./_-])(?:\/\/[^\n]*|\/\*[\s\S]*?(?:\*\/|$))/g;
/** A line's indentation, list dashes and key: all that stands before its value. */
const LINE_START: RegExp = /^[ \u00a0-]*(?:[\w.-]+:[ \u00a0]+)?/gm;

type OriginAt = (offset: number) => Origin;

function offsetOf(node: unknown, otherwise: number): number {
  return (isNode(node) ? node.range?.[0] : undefined) ?? otherwise;
}

function nameOf(key: unknown): string {
  return String(isScalar(key) ? key.value : key);
}

function refuseDuplicateKeys(document: Document, originAt: OriginAt): void {
  visit(document, {
    Map(_, map): void {
      const seen = new Set<string>();
      for (const { key } of map.items) {
        const name = nameOf(key);
        if (seen.has(name)) throw new UsageError(`${originAt(offsetOf(key, 0)).place}: duplicate key "${name}"`);
        seen.add(name);
      }
    },
  });
}

/** Parses `text`, and throws a UsageError that starts with the place. */
export function parseYaml(text: string, originAt: OriginAt, lineCounter?: LineCounter): Setting {
  const document = parseDocument(text, {
    lineCounter,
    merge: true,
    uniqueKeys: false,
    prettyErrors: false,
    logLevel: 'error',
  });
  // An unknown tag is only a warning, but it would turn `!10.0.0.1` into nothing.
  const [problem] = [...document.errors, ...document.warnings.filter(({ code }) => code === 'TAG_RESOLVE_FAILED')];
  if (problem) {
    const cause = problem.code === 'MULTIPLE_DOCS' ? 'a config is one document' : problem.message.split('\n')[0];
    throw new UsageError(`${originAt(problem.pos[0]).place}: not valid YAML or JSON: ${cause}`);
  }
  refuseDuplicateKeys(document, originAt);

  // The library resolves aliases and merges; its nodes, walked alongside, give the places.
  function locate(value: unknown, written: unknown, offset: number, depth: number): Setting {
    const origin = originAt(offset);
    if (depth > MAX_DEPTH) throw new UsageError(`${origin.place}: nested more than ${MAX_DEPTH} levels deep`);
    const node = isAlias(written) ? written.resolve(document) : written;
    if (Array.isArray(value)) {
      const nodes = isSeq(node) ? node.items : [];
      return {
        origin,
        content: value.map((item, at) => locate(item, nodes[at], offsetOf(nodes[at], offset), depth + 1)),
      };
    }
    if (isMapping(value) && !isScalar(node)) {
      const pairs = new Map(isMap(node) ? node.items.map((pair) => [nameOf(pair.key), pair]) : []);
      const content: Entries = new Map();
      for (const [key, item] of Object.entries(value)) {
        const pair = pairs.get(key);
        content.set(key, locate(item, pair?.value, offsetOf(pair?.key, offset), depth + 1));
      }
      return { origin, content };
    }
    if (!isScalar(node) || value === null || node.source === undefined) return settingOf(value, origin);
    const isExact = typeof value === 'boolean' || (typeof value === 'number' && Math.abs(value) < 2 ** 53);
    return isExact ? { origin, content: value, text: node.source } : { origin, content: node.source };
  }

  try {
    return locate(document.toJS(), document.contents, offsetOf(document.contents, 0), 0);
  } catch (error) {
    throw error instanceof UsageError ? error : new UsageError(`${originAt(0).place}: ${causeOf(error)}`);
  }
}

/** Undoes what editors and web pages add. Every line keeps its number, and values stay as written. */
function tidy(text: string, isJson: boolean): string {
  const spaced = text.replace(/\r\n?/g, '\n').replace(LINE_START, (start) => start.replaceAll('\u00a0', ' '));
  if (!isJson) return spaced;
  return spaced.replace(JSON_STRING_OR_COMMENT, (match, string?: string) => string ?? match.replace(/[^\n]/g, ' '));
}

export function readConfigFile(path: string): Entries {
  let text: string;
  try {
    text = readTextFile(path);
  } catch (error) {
    throw new UsageError(`${path}: cannot read the config: ${causeOf(error)}`);
  }
  if (text.includes('\0')) throw new UsageError(`${path}: a config is YAML or JSON, and this file is not text`);
  const lines = new LineCounter();
  const folder = dirname(resolve(path));
  const originAt: OriginAt = (offset) => ({ place: `${path}:${Math.max(1, lines.linePos(offset).line)}`, folder });
  const { content, origin } = parseYaml(tidy(text, /\.jsonc?$/i.test(path)), originAt, lines);
  if (content === null) return new Map();
  if (content instanceof Map) return content;
  throw new UsageError(`${origin.place}: a config is a mapping of keys to values, such as "nf: nat"`);
}
