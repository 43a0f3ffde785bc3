import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';

export const CORPUS = process.env.SNF_CORPUS;

const captures: { file: string; packets: number; inside: string[] }[] = CORPUS
  ? JSON.parse(readFileSync(resolve(CORPUS, 'captures.json'), 'utf8'))
  : [];

/** The corpus's real traffic. Empty without SNF_CORPUS. */
export const TRACES = captures
  .filter(({ file }) => file.startsWith('traces/'))
  .map((trace) => ({ ...trace, path: resolve(CORPUS ?? '', trace.file) }));
