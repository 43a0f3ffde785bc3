import { malformed, unsupported } from '../rules/skip.ts';
import { ANY_BYTE } from './byte-sets.ts';
import { Parser } from './parser.ts';
import {
  type Anchor,
  addFirstBytes,
  type ByteSet,
  beginsWithStart,
  dependsOnEnd,
  type Greed,
  type Look,
  type Node,
  writtenSize,
} from './syntax.ts';

const MAX_NODES: number = 50_000;

type Op =
  | Anchor
  | Look
  /** From `a` to `b` bytes of the set. */
  | Greed
  | 'byte'
  /** Goes on at `a`, or failing that at `b`. */
  | 'split'
  | 'jump'
  /** Register `a` takes the position, or with `copy` register `b`. */
  | 'save'
  | 'copy'
  /** Leaves a loop for `b` if the position is still that in register `a`. */
  | 'leaveIfEmpty'
  | 'reference'
  | 'back'
  | 'match';

export interface Instruction {
  readonly op: Op;
  readonly set: ByteSet;
  a: number;
  b: number;
}

/** Turns a syntax tree into a backtracking program. Group n has registers 2n and 2n + 1. */
class Compiler {
  readonly program: Instruction[] = [];
  registers: number;
  private readonly referenced: ReadonlySet<number>;

  constructor(root: Node, referenced: ReadonlySet<number>) {
    this.referenced = referenced;
    this.registers = 2 * Math.max(0, ...referenced) + 2;
    this.compile(root);
    this.emit('match');
  }

  private emit(op: Op, a: number = 0, b: number = 0, set: ByteSet = ANY_BYTE): Instruction {
    const instruction = { op, set, a, b };
    this.program.push(instruction);
    return instruction;
  }

  private compile(node: Node): void {
    if (node.kind === 'byte') this.emit('byte', 0, 0, node.set);
    else if (node.kind === 'anchor') this.emit(node.anchor);
    else if (node.kind === 'back') this.emit('back', node.sizeBytes);
    else if (node.kind === 'reference') this.emit('reference', 2 * node.group, Number(node.nocase));
    else if (node.kind === 'capture') this.capture(node.group, node.body);
    else if (node.kind === 'repeat') this.repeat(node);
    else if (node.kind === 'look') {
      const look = this.emit(node.look);
      this.compile(node.body);
      this.emit('match');
      look.a = this.program.length;
    } else if (node.kind === 'choice') this.choice(node.items);
    else for (const item of node.items) this.compile(item);
  }

  private capture(group: number, body: Node): void {
    if (!this.referenced.has(group)) {
      this.compile(body);
      return;
    }
    const start = this.registers++;
    this.emit('save', start);
    this.compile(body);
    this.emit('copy', 2 * group, start);
    this.emit('save', 2 * group + 1);
  }

  private choice(items: readonly Node[]): void {
    const exits = items.slice(0, -1).map((item) => {
      const split = this.emit('split', this.program.length + 1);
      this.compile(item);
      const exit = this.emit('jump');
      split.b = this.program.length;
      return exit;
    });
    this.compile(items[items.length - 1]);
    for (const exit of exits) exit.a = this.program.length;
  }

  private repeat(node: Node & { kind: 'repeat' }): void {
    const { body, min, max, greed } = node;
    if (body.kind === 'byte') {
      this.emit(greed, min, Math.min(max, 0x3fff_ffff), body.set);
      return;
    }
    if (greed === 'possessive') {
      this.compile({ kind: 'look', look: 'atomic', body: { ...node, greed: 'greedy' } });
      return;
    }
    for (let count = 0; count < min; count++) this.compile(body);
    const splits: Instruction[] = [];
    if (max === Number.POSITIVE_INFINITY) {
      const top = this.program.length;
      const start = this.registers++;
      splits.push(this.emit('split', top + 1));
      this.emit('save', start);
      this.compile(body);
      this.emit('leaveIfEmpty', start, this.program.length + 2);
      this.emit('jump', top);
    } else {
      for (let count = min; count < max; count++) {
        splits.push(this.emit('split', this.program.length + 1));
        this.compile(body);
      }
    }
    const exit = this.program.length;
    for (const split of splits) [split.a, split.b] = greed === 'lazy' ? [exit, split.a] : [split.a, exit];
  }
}

interface Compiled {
  readonly program: readonly Instruction[];
  readonly registers: number;
  /** Undefined when a match can be empty. */
  readonly firstBytes: ByteSet | undefined;
  readonly matchesOnlyAtStart: boolean;
}

/**
 * A PCRE. JavaScript's own engine lacks much of the syntax, and cannot be stopped once it backtracks. It is checked at
 * once and compiled when first run, which most of a rule set's never are.
 */
export class Regex {
  readonly matchesOnlyAtStart: boolean;
  /** Whether a match can be lost, as `a$` is, when more bytes follow. */
  readonly dependsOnEnd: boolean;
  readonly usesStart: boolean;
  readonly usesLineStart: boolean;
  private readonly source: string;
  private readonly flags: string;
  private readonly keptGroup: number;
  private result: Compiled | undefined = undefined;

  /** `source` has a byte in each character; `flags` are those of a rule. Throws a `Skip`. */
  constructor(source: string, flags: string, keptGroup: number = 0) {
    this.source = source;
    this.flags = flags.replaceAll('G', 'U');
    this.keptGroup = keptGroup;
    const parser = new Parser(source);
    const root = parser.parse(this.flags);
    if (writtenSize(root) > MAX_NODES) unsupported('pcre size');
    if (keptGroup > parser.groups) malformed('the expression needs a capturing group');
    this.matchesOnlyAtStart = flags.includes('A') || beginsWithStart(root);
    this.dependsOnEnd = dependsOnEnd(root);
    this.usesStart = flags.includes('A') || parser.anchors.has('start');
    this.usesLineStart = parser.anchors.has('lineStart');
  }

  get compiled(): Compiled {
    this.result ??= this.compile();
    return this.result;
  }

  private compile(): Compiled {
    const parser = new Parser(this.source);
    const root = parser.parse(this.flags);
    const { program, registers } = new Compiler(root, parser.referenced.add(this.keptGroup));
    const firstBytes = new Uint8Array(256);
    return {
      program,
      registers,
      firstBytes: addFirstBytes(root, firstBytes) ? undefined : firstBytes,
      matchesOnlyAtStart: this.matchesOnlyAtStart,
    };
  }
}
