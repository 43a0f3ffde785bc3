import type { OptionFile } from '@snf/runtime';

export type Classes = ReadonlyMap<string, readonly [category: string, priority: number]>;

/** A line of `classification.config`. */
export const CLASSIFICATION: RegExp =
  /^[ \t]*config[ \t]+classification[ \t]*:[ \t]*([\w-]+)[ \t]*,(.+),[ \t]*(\d+)[ \t]*(?:#.*)?$/gim;

/** The classes that the files define, in whichever of them. */
export function classesOf(files: readonly OptionFile[]): Classes {
  const lines = files.flatMap(({ text }) => [...text.matchAll(CLASSIFICATION)]);
  return new Map(
    lines.map(([, name, category, priority]) => [name.toLowerCase(), [category.trim(), Number(priority)]]),
  );
}
