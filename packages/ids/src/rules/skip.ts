export const MALFORMED: string = 'malformed';

/** Why a rule is left out. Rules are counted by `reason`. */
export class Skip extends Error {
  readonly reason: string;

  constructor(reason: string, message: string) {
    super(message);
    this.reason = reason;
  }
}

export function malformed(problem: string): never {
  throw new Skip(MALFORMED, problem);
}

export function unsupported(feature: string): never {
  throw new Skip(`unsupported ${feature}`, `unsupported ${feature}`);
}

/** A user's text, short enough for a message. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 40 ? `${text.slice(0, 40)}...` : text);
}
