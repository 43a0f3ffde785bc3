import { malformed, quote, unsupported } from './skip.ts';
import { commaList, firstWord, numberTest } from './values.ts';

/** The Suricata whose meaning the keywords have. */
const VERSION: string = '9.0.0';
const FEATURES: readonly string[] = ['ja3'];

function versionNumber(text: string): number {
  const [major, minor = 0, patch = 0] = text.split('.').map(Number);
  return (major * 1000 + minor) * 1000 + patch;
}

/** Such as `>= 7.0.3 < 8 | >= 8.0.1`. */
function hasVersion(expression: string): boolean {
  if (!/^(?:[<>=!]=?\s*\d+(?:\.\d+){0,2}(?![\d.])[\s|]*)+$/.test(expression)) {
    malformed(`${quote(expression)} is not a range of versions`);
  }
  return expression
    .split('|')
    .some((range) =>
      [...range.matchAll(/([<>=!]=?)\s*([\d.]+)/g)].every(([, operator, version]) =>
        numberTest(operator + versionNumber(version), Number.MAX_SAFE_INTEGER)(versionNumber(VERSION)),
      ),
    );
}

/** Throws a `Skip` unless all that `requires` asks for is here. */
export function checkRequirements(value: string, isKeyword: (name: string) => boolean): void {
  for (const [kind, what] of commaList(value).map(firstWord)) {
    const isMet =
      kind === 'version'
        ? hasVersion(what)
        : kind === 'keyword'
          ? isKeyword(what)
          : kind === 'feature' && FEATURES.includes(what);
    if (!isMet) unsupported('requirement');
  }
}
