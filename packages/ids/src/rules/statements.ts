export const MAX_RULE_CHARS: number = 65_536;

export interface Statement {
  readonly line: number;
  /** Undefined when it is longer than `MAX_RULE_CHARS`. */
  readonly text: string | undefined;
}

const STARTS_STATEMENT: RegExp =
  /^(?:alert|drop|sdrop|block|pass|log|reject\w*|react|rewrite|var|ipvar|portvar)\s+[^\s:;]/i;

/** Splits a file into rules and variable definitions. A rule goes on after a backslash, or until its `)`. */
export function* statementsOf(file: string): Generator<Statement> {
  let text = '';
  let firstLine = 0;
  let isTooLong = false;
  let isContinued = false;
  let inComment = false;
  const take = (): Statement => {
    const statement = { line: firstLine, text: isTooLong ? undefined : text.trim() };
    text = '';
    firstLine = 0;
    isTooLong = false;
    return statement;
  };
  for (const [index, raw] of file.split(/\r\n|\r|\n/).entries()) {
    // To trim() a byte order mark is white space.
    let line: string = isContinued ? raw.trimEnd() : raw.trim();
    if (inComment || (!isContinued && line.startsWith('/*'))) {
      const endAt = line.indexOf('*/');
      inComment = endAt < 0;
      line = inComment ? '' : line.slice(endAt + 2).trim();
    }
    if (line.trimStart().startsWith('#') || (line === '' && !isContinued)) continue;
    if (firstLine > 0 && !isContinued && STARTS_STATEMENT.test(line)) yield take();
    firstLine ||= index + 1;
    isContinued = line.endsWith('\\');
    isTooLong ||= text.length + line.length > MAX_RULE_CHARS;
    if (!isTooLong) text += isContinued ? line.slice(0, -1) : `${line.replace(/(;\s*\))\s*#[^"]*$/, '$1')} `;
    if (isContinued) continue;
    const mayGoOn = !isTooLong && !text.endsWith(') ') && STARTS_STATEMENT.test(text) && !/^\w*var\s/i.test(text);
    if (!mayGoOn) yield take();
  }
  if (firstLine > 0) yield take();
}
