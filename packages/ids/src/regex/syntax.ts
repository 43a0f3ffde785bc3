/** 256 entries, 1 for each byte that belongs. */
export type ByteSet = Uint8Array;

export type Anchor = 'start' | 'end' | 'lastLineEnd' | 'lineStart' | 'lineEnd' | 'boundary' | 'notBoundary';
export type Greed = 'greedy' | 'lazy' | 'possessive';
export type Look = 'ahead' | 'notAhead' | 'atomic';

export type Node =
  | { readonly kind: 'byte'; readonly set: ByteSet }
  | { readonly kind: 'anchor'; readonly anchor: Anchor }
  | { readonly kind: 'sequence' | 'choice'; readonly items: readonly Node[] }
  | { readonly kind: 'capture'; readonly group: number; readonly body: Node }
  | { readonly kind: 'reference'; readonly group: number; readonly nocase: boolean }
  | { readonly kind: 'back'; readonly sizeBytes: number }
  | { readonly kind: 'look'; readonly look: Look; readonly body: Node }
  | { readonly kind: 'repeat'; readonly body: Node; readonly min: number; readonly max: number; readonly greed: Greed };

/** The one length that all matches have, or NaN. */
export function fixedLength(node: Node): number {
  switch (node.kind) {
    case 'byte':
      return 1;
    case 'sequence':
      return node.items.reduce((sum, item) => sum + fixedLength(item), 0);
    case 'choice':
      return node.items.map(fixedLength).reduce((a, b) => (a === b ? a : Number.NaN));
    case 'capture':
      return fixedLength(node.body);
    case 'look':
      return node.look === 'atomic' ? fixedLength(node.body) : 0;
    case 'repeat':
      return node.min === node.max ? node.min * fixedLength(node.body) : Number.NaN;
    case 'reference':
      return Number.NaN;
    default:
      return 0;
  }
}

/** Adds the bytes that a match can start with to `into`, and tells whether it can also be empty. */
export function addFirstBytes(node: Node, into: ByteSet): boolean {
  switch (node.kind) {
    case 'byte':
      for (let byte = 0; byte < 256; byte++) into[byte] |= node.set[byte];
      return false;
    case 'sequence':
      return node.items.every((item) => addFirstBytes(item, into));
    case 'choice':
      return node.items.map((item) => addFirstBytes(item, into)).includes(true);
    case 'capture':
      return addFirstBytes(node.body, into);
    case 'look':
      return node.look !== 'atomic' || addFirstBytes(node.body, into);
    case 'repeat':
      return addFirstBytes(node.body, into) || node.min === 0;
    case 'reference':
      into.fill(1);
      return true;
    default:
      return true;
  }
}

/** The number of nodes once counted groups are written out. */
export function writtenSize(node: Node): number {
  if ('items' in node) return node.items.reduce((sum, item) => sum + writtenSize(item), 1);
  if (!('body' in node)) return 1;
  if (node.kind !== 'repeat') return 1 + writtenSize(node.body);
  const copies = node.max === Number.POSITIVE_INFINITY ? node.min + 1 : node.max;
  return node.body.kind === 'byte' || copies === 0 ? 1 : 1 + copies * writtenSize(node.body);
}

export function beginsWithStart(node: Node): boolean {
  if (node.kind === 'sequence') return node.items.length > 0 && beginsWithStart(node.items[0]);
  if (node.kind === 'choice') return node.items.every(beginsWithStart);
  if (node.kind === 'capture') return beginsWithStart(node.body);
  return node.kind === 'anchor' && node.anchor === 'start';
}

/** Whether it tests what follows a match, or takes bytes that it never gives back. */
export function dependsOnEnd(node: Node): boolean {
  if (node.kind === 'anchor') return node.anchor !== 'start' && node.anchor !== 'lineStart';
  if (node.kind === 'look' && node.look !== 'ahead') return true;
  if (node.kind === 'repeat' && node.greed === 'possessive') return true;
  return 'items' in node ? node.items.some(dependsOnEnd) : 'body' in node && dependsOnEnd(node.body);
}
