import { foldCase, WORD } from './byte-sets.ts';
import type { Instruction, Regex } from './compiler.ts';

/** The work that one rule may spend on one buffer. */
export const BUDGET_STEPS: number = 1_000_000;
const NEWLINE: number = 10;

/** Runs expressions within a budget of steps. It counts work, not time, so every process gives up at the same place. */
export class Machine {
  /** Negative once it is spent, and then nothing matches. */
  budget: number = 0;
  matchEnd: number = 0;
  private program: readonly Instruction[] = [];
  private bytes: Uint8Array = new Uint8Array(0);
  private start: number = 0;
  private end: number = 0;
  private readonly registers: number[] = [];
  /** Triples: (instruction, next position, last position) to try, or (~register, value, 0) to restore. */
  private readonly stack: number[] = [];
  private top: number = 0;

  /** Where the first match in `bytes[start, end)` from `from` on begins, or -1. */
  search(regex: Regex, bytes: Uint8Array, start: number, end: number, from: number): number {
    const { firstBytes, program, registers, matchesOnlyAtStart } = regex.compiled;
    this.program = program;
    this.bytes = bytes;
    this.start = start;
    this.end = end;
    this.top = 0;
    for (let register = 0; register < registers; register++) this.registers[register] = -1;
    const last = matchesOnlyAtStart ? start : end;
    for (let at = from; at <= last && this.budget >= 0; at++) {
      if (firstBytes !== undefined && (at === end || firstBytes[bytes[at]] === 0)) continue;
      this.matchEnd = this.run(0, at);
      if (this.matchEnd >= 0) return at;
    }
    return -1;
  }

  /** What a group that the expression keeps held in the last match. */
  group(number: number): Uint8Array | undefined {
    const end = this.registers[2 * number + 1];
    return end < 0 ? undefined : this.bytes.subarray(this.registers[2 * number], end);
  }

  private push(instruction: number, next: number, last: number): void {
    this.stack[this.top++] = instruction;
    this.stack[this.top++] = next;
    this.stack[this.top++] = last;
  }

  /** Returns where the match ends, or -1. */
  private run(first: number, from: number): number {
    const { program, bytes, end, registers, stack } = this;
    const base = this.top;
    let pc = first;
    let at = from;
    while (--this.budget >= 0) {
      const instruction = program[pc++];
      const { op, a, b } = instruction;
      if (op === 'byte') at = at < end && instruction.set[bytes[at]] === 1 ? at + 1 : -1;
      else if (op === 'greedy' || op === 'lazy' || op === 'possessive') at = this.repeat(instruction, pc, at);
      else if (op === 'split') {
        this.push(b, at, at);
        pc = a;
      } else if (op === 'jump') pc = a;
      else if (op === 'match') return at;
      else if (op === 'save' || op === 'copy') {
        this.push(~a, registers[a], 0);
        registers[a] = op === 'save' ? at : registers[b];
      } else if (op === 'leaveIfEmpty') pc = registers[a] === at ? b : pc;
      else if (op === 'ahead' || op === 'notAhead' || op === 'atomic') {
        const matchEnd = this.runOnce(pc, at);
        if (op === 'atomic') at = matchEnd;
        else if (matchEnd < 0 === (op === 'ahead')) at = -1;
        pc = a;
      } else if (op === 'reference') at = this.reference(registers[a], registers[a + 1], b === 1, at);
      else if (op === 'back') at = at - a >= this.start ? at - a : -1;
      else if (!this.isAt(op, at)) at = -1;

      while (at < 0) {
        if (this.top === base) return -1;
        this.top -= 3;
        const { top } = this;
        pc = stack[top];
        if (pc < 0) registers[~pc] = stack[top + 1];
        else {
          at = stack[top + 1];
          if (at !== stack[top + 2]) this.push(pc, at + Math.sign(stack[top + 2] - at), stack[top + 2]);
        }
      }
    }
    return -1;
  }

  /** Forgets the choices that were left untried, and keeps what restores registers. */
  private runOnce(first: number, from: number): number {
    const { stack, top: base } = this;
    const matchEnd = this.run(first, from);
    const { top } = this;
    this.top = base;
    for (let at = base; at < top; at += 3) if (stack[at] < 0) this.push(stack[at], stack[at + 1], 0);
    return matchEnd;
  }

  private repeat({ op, set, a: min, b: max }: Instruction, next: number, from: number): number {
    const { bytes } = this;
    const shortest = from + min;
    const limit = Math.min(this.end, from + max);
    if (shortest > limit) return -1;
    let longest = from;
    while (longest < limit && set[bytes[longest]] === 1) longest++;
    this.budget -= (longest - from) >> 3;
    if (longest < shortest) return -1;
    if (longest === shortest || op === 'possessive') return longest;
    if (op === 'greedy') this.push(next, longest - 1, shortest);
    else this.push(next, shortest + 1, longest);
    return op === 'greedy' ? longest : shortest;
  }

  private reference(from: number, to: number, nocase: boolean, at: number): number {
    const { bytes } = this;
    if (to < 0 || at + to - from > this.end) return -1;
    this.budget -= (to - from) >> 3;
    for (let offset = 0; offset < to - from; offset++) {
      const earlier = bytes[from + offset];
      const here = bytes[at + offset];
      if (nocase ? foldCase(earlier) !== foldCase(here) : earlier !== here) return -1;
    }
    return at + to - from;
  }

  private isAt(anchor: Instruction['op'], at: number): boolean {
    const { bytes, start, end } = this;
    if (anchor === 'start') return at === start;
    if (anchor === 'end') return at === end;
    if (anchor === 'lastLineEnd') return at === end || (at === end - 1 && bytes[at] === NEWLINE);
    if (anchor === 'lineStart') return at === start || (at < end && bytes[at - 1] === NEWLINE);
    if (anchor === 'lineEnd') return at === end || bytes[at] === NEWLINE;
    const isBoundary = (at > start && WORD[bytes[at - 1]] === 1) !== (at < end && WORD[bytes[at]] === 1);
    return isBoundary === (anchor === 'boundary');
  }
}
