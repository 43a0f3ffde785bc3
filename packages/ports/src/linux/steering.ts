/** A big-endian word of a UDP payload that has this value in the bits of `mask`. */
export interface Word {
  readonly at: number;
  readonly mask: number;
  readonly value: number;
}

export interface Rule {
  readonly words: readonly Word[];
  /** By the order in which the port's sockets were bound. */
  readonly socket: number;
}

/** Of classic BPF. */
enum Code {
  loadWord = 0x20,
  and = 0x54,
  jumpIfEqual = 0x15,
  return = 0x06,
}

const STEPS_PER_WORD: number = 3;

function reach({ words }: Rule): number {
  return Math.max(...words.map(({ at }) => at));
}

/** The `struct sock_filter`s that pick a datagram's socket: that of the rule which it matches, or else the first. */
export function steeringProgram(rules: readonly Rule[]): Int32Array {
  const program: number[] = [];
  const step = (code: Code, operand: number, skipIfFalse: number = 0): void => {
    program.push(code | (skipIfFalse << 24), operand);
  };
  // A load beyond a datagram's end ends the program, so no rule that it could match may come later.
  for (const { words, socket } of rules.toSorted((one, other) => reach(one) - reach(other))) {
    for (const [place, { at, mask, value }] of words.entries()) {
      step(Code.loadWord, at);
      step(Code.and, mask);
      step(Code.jumpIfEqual, value & mask, (words.length - place - 1) * STEPS_PER_WORD + 1);
    }
    step(Code.return, socket);
  }
  step(Code.return, 0);
  return Int32Array.from(program);
}
