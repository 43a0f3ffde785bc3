// Takes a file of literals and a generated capture, and prints "PACKET LITERAL" for each match, both from 1.
// Run it in the repository's root.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { openCapture } from '@snf/capture/node';
import { eachBatch, flowOf, isTcp, payloadAt } from '../frames.ts';

interface Matcher {
  search(text: string): [lastAt: number, literals: string[]][];
}

const AhoCorasick: new (literals: string[]) => Matcher = createRequire(resolve('package.json'))('ahocorasick');
const [literalsPath, capturePath]: string[] = process.argv.slice(2);
const literals: string[] = readFileSync(literalsPath, 'latin1').split('\n').slice(0, -1);
const matcher: Matcher = new AhoCorasick(literals);
const tailBytes: number = Math.max(...literals.map(({ length }) => length)) - 1;
/** The package has no streams, so each TCP segment is searched behind the end of the one before it. */
const tails: Map<number, string> = new Map();

let packet: number = 0;
await eachBatch(await openCapture(capturePath), ({ bytes, view, count, offsets, capturedLengths }) => {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  for (let index = 0; index < count; index++) {
    const at = offsets[index];
    const flow = flowOf(view, at);
    const tail = tails.get(flow) ?? '';
    const text = tail + buffer.toString('latin1', payloadAt(view, at), at + capturedLengths[index]);
    packet++;
    for (const [lastAt, found] of matcher.search(text)) {
      if (lastAt >= tail.length) for (const literal of found) console.log(`${packet} ${literals.indexOf(literal) + 1}`);
    }
    if (isTcp(view, at)) tails.set(flow, text.slice(-tailBytes));
  }
});
