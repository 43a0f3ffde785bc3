import { Compiler, type Instruction } from './compiler.ts';
import { Parser } from './parser.ts';
import { addFirstBytes, type ByteSet } from './syntax.ts';

/** A compiled PCRE. JavaScript's own engine lacks much of the syntax, and cannot be stopped once it backtracks. */
export class Regex {
  readonly program: readonly Instruction[];
  readonly registers: number;
  /** Undefined when a match can be empty. */
  readonly firstBytes: ByteSet | undefined;
  readonly matchesOnlyAtStart: boolean;
  readonly usesStart: boolean;
  readonly usesLineStart: boolean;

  /** `source` has a byte in each character; `flags` are those of a rule. Throws a `Skip`. */
  constructor(source: string, flags: string) {
    const parser = new Parser(source);
    const root = parser.parse(flags.replaceAll('G', 'U'));
    const { program, registers } = new Compiler(root, parser.referenced);
    const firstBytes = new Uint8Array(256);
    this.program = program;
    this.registers = registers;
    this.firstBytes = addFirstBytes(root, firstBytes) ? undefined : firstBytes;
    this.matchesOnlyAtStart = flags.includes('A') || program[0].op === 'start';
    this.usesStart = flags.includes('A') || parser.anchors.has('start');
    this.usesLineStart = parser.anchors.has('lineStart');
  }
}
