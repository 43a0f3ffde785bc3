/** A file that the platform has read for the NF. */
export interface OptionFile {
  /** The path as the user wrote it, for messages. */
  readonly path: string;
  /** The contents, decoded, without a byte order mark. */
  readonly text: string;
}

interface OptionTypes {
  string: string;
  number: number;
  integer: number;
  boolean: boolean;
  /** Written as `500us` or `2h`; given in microseconds. */
  duration: number;
  /** Written as `15KB`; given in bytes. */
  size: number;
  /** Written as `1Gbps`; given in bits per second. */
  rate: number;
  file: OptionFile;
  /** Any names, with any values. */
  map: Record<string, unknown>;
  /** The names in `fields`. */
  object: Record<string, unknown>;
  any: unknown;
}

/** One option. It is required unless it has a default or is `optional`. */
export interface OptionSpec {
  readonly type: keyof OptionTypes;
  readonly description?: string;
  /** Written as a user would write it. */
  readonly default?: unknown;
  readonly optional?: boolean;
  /** A list of values of `type`; one value stands for a list of one. */
  readonly list?: boolean;
  /** With a list of files, a folder stands for its files of these names, as in `['*.rules']`. It must have the first. */
  readonly folder?: readonly string[];
  /** The values that a string may have; for a number or a quantity, words that may stand in its place. */
  readonly choices?: readonly string[];
  readonly min?: number;
  readonly max?: number;
  readonly fields?: OptionSchema;
}

export type OptionSchema = Readonly<Record<string, OptionSpec>>;

type One<Spec extends OptionSpec> = Spec extends { fields: infer Fields extends OptionSchema }
  ? OptionValues<Fields>
  : Spec extends { choices: readonly (infer Choice)[] }
    ? Choice | (Spec['type'] extends 'string' ? never : OptionTypes[Spec['type']])
    : OptionTypes[Spec['type']];

type OptionValue<Spec extends OptionSpec> =
  (Spec extends { list: true } ? One<Spec>[] : One<Spec>) | (Spec extends { optional: true } ? undefined : never);

/** The options as the NF gets them: checked, converted, and with defaults filled in. */
export type OptionValues<Schema extends OptionSchema> = { readonly [Name in keyof Schema]: OptionValue<Schema[Name]> };
