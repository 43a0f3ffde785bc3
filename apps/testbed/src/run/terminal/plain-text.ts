/** What a terminal acts on or that reorders a line: controls but for the newline, separators and direction marks. */
const UNPRINTABLE: RegExp = /(?!\n)[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** Somebody else's text, safe to print. The escapes are JSON's, so JSON keeps its meaning. */
export function plainText(text: string): string {
  return text.replace(UNPRINTABLE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
