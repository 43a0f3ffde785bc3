import type { Settings } from '@snf/core';

/** A plug-in's local files as they were read, by path, each with the paths that its imports led to. JSON-safe. */
export type CodeSnapshot = Record<string, { text: string; imports: Record<string, string> }>;

export interface NfSpec {
  name: string;
  /** A path is absolute and resolved. `code` is what runs, whatever has become of the files since. */
  source: { builtin: string } | { path: string; code?: CodeSnapshot };
  /** Validated, with files read. JSON-safe, because it is sent to units. */
  options: Record<string, unknown>;
}

export type Strategies = Settings['strategies'];

/** A validated config, as the engines get it. */
export interface Plan extends Settings {
  nfs: NfSpec[];
  /** A Redis URL. It may hold a password, which `written` leaves out. */
  store?: string;
  sim: { hopUs: number; batchUs: number; startupUs: number };
  /** The effective config as a user would write it, defaults included. Loading it gives the same plan. */
  written: Record<string, unknown>;
  /** Config, plug-in and option files, which no output may overwrite. */
  inputFiles: string[];
  /** Where each `nf.NAME` and `nf.NAME.OPTION` was written, for errors that only an NF's setup finds. */
  places?: ReadonlyMap<string, string>;
}

/** The flags that describe a plan. */
export interface ConfigFlags {
  nf?: string;
  config?: string;
  set?: string[];
}
