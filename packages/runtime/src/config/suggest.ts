import { distance } from 'fastest-levenshtein';

function skeleton(name: string): string {
  return name.toLowerCase().replace(/[-_ ]/g, '');
}

/** The known name that `given` is, or is probably a misspelling of. */
export function nearestName(given: string, known: readonly string[]): string | undefined {
  const wanted = skeleton(given);
  const [best] = known
    .map((name) => ({ name, edits: distance(wanted, skeleton(name)) }))
    .sort((a, b) => a.edits - b.edits);
  if (best && best.edits <= Math.max(2, wanted.length / 3) && best.edits < wanted.length) return best.name;
  return wanted.length < 3 ? undefined : known.find((name) => skeleton(name).includes(wanted));
}

/** `unknown KIND "given"`, with the nearest known name or else all of them. */
export function unknownName(kind: string, given: string, known: readonly string[]): string {
  const guess = nearestName(given, known);
  if (guess !== undefined) return `unknown ${kind} "${given}"; did you mean "${guess}"?`;
  return `unknown ${kind} "${given}"; ${known.length > 0 ? `choose from ${known.join(', ')}` : 'there are none'}`;
}
