import { setFlagsFromString } from 'node:v8';

/** Node 20's. Later ones have a middle tier and other flags. */
const TUNED_V8: string = '11.3.';

const FLAGS: readonly string[] = [
  // A run starts with flows' first packets, so what is rare when a function is compiled is common soon after.
  '--min-inlining-frequency=0',
  // An NF's path is long and has no loop: it is hot sooner than V8 thinks, and gains from being compiled in one piece.
  '--interrupt-budget=30000',
  '--max-inlined-bytecode-size-cumulative=2000',
];

/** For a run that has turned out long. V8 refuses its code cache from then on, which would slow a start. */
export function tuneCompiler(): void {
  if (process.versions.v8.startsWith(TUNED_V8)) for (const flag of FLAGS) setFlagsFromString(flag);
}
