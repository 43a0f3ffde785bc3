import type { Plan } from '../detect/rule-set.ts';
import type { Rule } from '../rules/rule.ts';
import type { Hits, Literal } from './automaton.ts';
import { Gates, type NumberedGate } from './gates.ts';
import { MAX_OPENER_BYTES, type Opening } from './opening.ts';
import { SCAN_STATE_WORDS, Scanner } from './scanner.ts';
import type { Trigger } from './trigger.ts';

/** An opener that a segment's end cuts, and what a `\b` or `^` before it looks at. */
const TAIL_BYTES: number = MAX_OPENER_BYTES + 4;
const FRESH_SCAN: Int32Array = new Int32Array(SCAN_STATE_WORDS);

/** A rule with all that its groups ask of it. */
export interface Member {
  readonly id: number;
  readonly plan: Plan;
  readonly trigger: Trigger;
  /** Given for a stream rule that one literal does not settle. */
  readonly opening: Opening | undefined;
}

/** What a stream keeps whatever its bytes are: see `Opening`. */
export interface Keeping {
  readonly tailBytes: number;
  readonly headBytes: number;
}

/** `protocol` is the flow's application protocol, or undefined while that may yet be any. */
export function mayApply({ appProtocols }: Rule, protocol: string | undefined): boolean {
  return appProtocols === undefined || protocol === undefined || appProtocols.includes(protocol);
}

/** Finds the triggers of some rules by their ids. With `opens`, it finds their openings too, by the complements. */
class Index {
  readonly scanner: Scanner;
  readonly gates: Gates;

  constructor(members: readonly Member[], opens: boolean) {
    const literals: Literal[] = [];
    const gates: NumberedGate[] = [];
    for (const { id, trigger, opening } of members) {
      if (trigger.literal !== undefined) literals.push(trigger.literal);
      if (trigger.gate !== undefined) gates.push({ id, gate: trigger.gate });
      if (!opens || opening === undefined) continue;
      for (const bytes of opening.openers) literals.push({ id: ~id, bytes, nocase: true });
      if (opening.gate !== undefined) gates.push({ id: ~id, gate: opening.gate });
    }
    this.scanner = new Scanner(literals);
    this.gates = new Gates(gates);
  }

  /** For bytes that are part of no stream. */
  findAlone(bytes: Uint8Array, hits: Hits): void {
    for (let word = 0; word < SCAN_STATE_WORDS; word++) FRESH_SCAN[word] = 0;
    this.scanner.scan(bytes, FRESH_SCAN, 0, hits);
    this.gates.find(bytes, 0, bytes.length, hits);
  }
}

/** The rules that packets with some addresses, ports and direction can meet. Its indexes are made when first needed. */
export class Group {
  /** The rules that nothing nominates, ascending. */
  readonly untriggered: readonly number[];
  readonly keepsHistory: boolean;
  readonly hasPacketTriggers: boolean;
  /** Whether all its rules are literals of the stream. */
  private readonly isLiteral: boolean;
  private readonly members: readonly Member[];
  private readonly keepings: Map<string | undefined, Keeping> = new Map();
  private ofStream: Index | undefined = undefined;
  private ofPacket: Index | undefined = undefined;
  private ofLoose: Index | undefined = undefined;
  private ofAll: Index | undefined = undefined;

  constructor(members: readonly Member[]) {
    this.members = members;
    this.untriggered = members.flatMap(({ id, trigger }) => ((trigger.literal ?? trigger.gate) ? [] : id));
    this.hasPacketTriggers = this.those(false).some(({ trigger }) => trigger.literal ?? trigger.gate);
    this.isLiteral = members.every(({ plan }) => plan.inspectsStream && plan.isLiteral);
    this.keepsHistory = members.some(({ plan }) => plan.inspectsStream && !plan.isLiteral);
  }

  get stream(): Index {
    this.ofStream ??= new Index(this.those(true), true);
    return this.ofStream;
  }

  /** Given if no rule can match a segment where this scanner of the stream finds nothing. */
  get onlyScanner(): Scanner | undefined {
    return this.isLiteral === true ? this.stream.scanner : undefined;
  }

  get packet(): Index {
    this.ofPacket ??= new Index(this.those(false), false);
    return this.ofPacket;
  }

  /** Of the stream rules, for bytes outside a stream. */
  get loose(): Index {
    if (!this.keepsHistory) return this.stream;
    this.ofLoose ??= new Index(this.those(true), false);
    return this.ofLoose;
  }

  /** For a packet whose payload the stream rules see too. */
  get all(): Index {
    this.ofAll ??= this.those(false).length === 0 ? this.loose : new Index(this.members, false);
    return this.ofAll;
  }

  keepingFor(protocol: string | undefined): Keeping {
    let keeping = this.keepings.get(protocol);
    if (keeping !== undefined) return keeping;
    const openings = this.members.flatMap(({ plan, opening }) => (mayApply(plan.rule, protocol) && opening) || []);
    keeping = {
      tailBytes: TAIL_BYTES + openings.reduce((most, { leadBytes }) => Math.max(most, leadBytes), 0),
      headBytes: openings.reduce((most, { headBytes }) => Math.max(most, headBytes), 0),
    };
    this.keepings.set(protocol, keeping);
    return keeping;
  }

  private those(inspectsStream: boolean): Member[] {
    return this.members.filter(({ plan }) => plan.inspectsStream === inspectsStream);
  }
}
