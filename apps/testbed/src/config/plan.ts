import type { Settings } from '@snf/core';
import type { Bundle } from './plugins/evaluate.ts';

/** What a controller knows of an NF that it need not load. */
export interface StandIn {
  readonly standIn: {
    readonly readsPayload: boolean;
    readonly insideTunnels: boolean;
    readonly endsFlows: boolean;
  };
}

export interface NfSpec {
  name: string;
  source: { builtin: string } | Bundle | StandIn;
  /** Validated, with files read. JSON-safe, because it is sent to units. */
  options: Record<string, unknown>;
}

export type Strategies = Settings['strategies'];

/** A validated config, as the engines get it. */
export interface Plan extends Settings {
  nfs: NfSpec[];
  /** The strategies that are users' own, by slot. Controllers get them beside `written`. */
  bundles: Partial<Record<keyof Strategies, Bundle>>;
  /** A Redis URL. It may hold a password, which `written` leaves out. */
  store?: string;
  sim: { hopUs: number; batchUs: number; startupUs: number; packetCostUs: number };
  /** The effective config as a user would write it, defaults included. Loading it gives the same plan. */
  written: Record<string, unknown>;
  /** Config, plug-in and option files, which no output may overwrite. */
  inputFiles: string[];
  /** All of the traffic is a copy. */
  isMirror?: boolean;
  /** Where each `nf.NAME` and `nf.NAME.OPTION` was written, for errors that only an NF's setup finds. */
  places?: ReadonlyMap<string, string>;
}

/** The flags that describe a plan. */
export interface ConfigFlags {
  nf?: string;
  config?: string;
  set?: string[];
}
