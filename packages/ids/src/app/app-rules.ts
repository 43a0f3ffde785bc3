import type { Sender } from '@snf/protocols';
import { foldCase } from '../regex/byte-sets.ts';
import { APP_BUFFERS, APP_NUMBERS, type AppBufferName, isAppBuffer } from '../rules/buffer-names.ts';
import { type Content, type Inspection, type Rule, Situation } from '../rules/rule.ts';
import type { Literal } from '../scan/automaton.ts';
import { Scanner } from '../scan/scanner.ts';
import { type BodyNeed, type BufferNeed, headOf, isWanted, type Need, needsOf, Stage } from './needs.ts';

/** Of a pattern that only nominates its rule. More would add states and little selectivity. */
const MAX_TRIGGER_BYTES: number = 24;
/** Most messages have the same few values there. */
const DULL_BUFFERS: readonly string[] = ['http.method', 'http.stat_code', 'http.stat_msg', 'http.protocol'];

const LINE_BUFFERS: RegExp = /^http\.(method|uri|uri\.raw|request_line|protocol)$/;

/** A rule as it applies to the transactions of one protocol, for one sender. */
export interface AppPlan {
  readonly rule: Rule;
  /** The end on whose message it alerts. */
  readonly sender: Sender;
  readonly needs: readonly Need[];
  /** What it asks of the raw bytes as well. */
  readonly payload: Inspection | undefined;
}

/** The fast patterns on one buffer after one chain of transforms. */
export interface View {
  readonly need: BufferNeed | BodyNeed;
  readonly scanner: Scanner;
}

/** What nominates rules at one stage of one protocol. */
export interface Group {
  readonly views: View[];
  readonly untriggered: number[];
  /** What any rule needs at this stage, wherever it is nominated. */
  readonly names: Set<string>;
  /** Whether any rule can match a message for lacking such a buffer. */
  hasAbsence: boolean;
}

export interface ProtocolRules {
  readonly stages: readonly Group[];
  hasPayloadRules: boolean;
}

export function isAppRule({ inspections, appTests }: Rule): boolean {
  return appTests.length > 0 || inspections.some(({ buffer }) => isAppBuffer(buffer));
}

function emptyRules(): ProtocolRules {
  const stages = Array.from({ length: Stage.serverBody + 1 }, () => ({
    views: [],
    untriggered: [],
    names: new Set<string>(),
    hasAbsence: false,
  }));
  return { stages, hasPayloadRules: false };
}

const NO_RULES: ProtocolRules = emptyRules();

/** The rules that inspect application messages. A plan's id is its place, in the order of evaluation. */
export class AppRules {
  readonly plans: AppPlan[] = [];
  /** Whether any rule depends on a flow's protocol. */
  readonly isUsed: boolean;
  /** Whether any needs both a request and its response. */
  readonly spansTransactions: boolean;
  /** The drop rules that a request's first line decides. There are none if a pass rule could still overrule them. */
  readonly lineDrops: ReadonlySet<number>;
  private readonly byProtocol: Map<string, ProtocolRules> = new Map();
  private readonly named: Set<string> = new Set();

  /** `rules` are all the rules, in the order of evaluation. */
  constructor(rules: readonly Rule[]) {
    const patterns = new Map<string, { group: Group; need: View['need']; literals: Literal[] }>();
    for (const rule of rules) {
      for (const name of rule.appProtocols ?? []) this.named.add(name);
      for (const { names } of rule.protocolTests) for (const name of names) this.named.add(name);
      if (!isAppRule(rule)) continue;
      const { protocols, senders } = reachOf(rule);
      for (const sender of senders) {
        const needs = needsOf(rule, sender);
        const payload = rule.inspections.find(({ buffer }) => buffer === 'payload');
        const id = this.plans.push({ rule, sender, needs, payload }) - 1;
        for (const protocol of protocols) {
          const known = this.byProtocol.get(protocol) ?? emptyRules();
          this.byProtocol.set(protocol, known);
          this.named.add(protocol);
          known.hasPayloadRules ||= payload !== undefined;
          for (const need of needs) {
            const group = known.stages[need.stage];
            group.names.add(need.name);
            group.hasAbsence ||= need.kind !== 'number' && need.inspection.absent !== undefined;
          }
          const triggers = triggersOf(needs, protocol);
          if (triggers.length === 0) known.stages[needs[0].stage].untriggered.push(id);
          for (const { need, content } of triggers) {
            const key = [protocol, need.stage, need.name, ...need.inspection.transforms.map(({ name }) => name)].join();
            const view = patterns.get(key) ?? { group: known.stages[need.stage], need, literals: [] };
            patterns.set(key, view);
            // Caseless, so that one scan finds them all.
            view.literals.push({ id, bytes: content.bytes.subarray(-MAX_TRIGGER_BYTES).map(foldCase), nocase: true });
          }
        }
      }
    }
    for (const { group, need, literals } of patterns.values())
      group.views.push({ need, scanner: new Scanner(literals) });
    this.isUsed = this.named.size > 0 || rules.some(({ services }) => services.length > 0);
    const hasPass = this.plans.some(({ rule }) => rule.action === 'pass');
    this.lineDrops = new Set(this.plans.flatMap((plan, id) => (!hasPass && isLineDrop(plan) ? id : [])));
    this.spansTransactions = this.plans.some(({ sender, needs }) => needs[0].stage < headOf(sender));
  }

  of(protocol: string): ProtocolRules {
    return this.byProtocol.get(protocol) ?? NO_RULES;
  }

  /** Whether any rule asks for this protocol. */
  names(protocol: string): boolean {
    return this.named.has(protocol);
  }

  namesOtherThan(protocol: string): boolean {
    return this.named.size > Number(this.named.has(protocol));
  }

  /** Whether any rule inspects its messages. */
  inspects(protocol: string): boolean {
    return this.byProtocol.has(protocol);
  }
}

function isLineDrop({ rule, sender, needs, payload }: AppPlan): boolean {
  const asksMore = payload !== undefined || rule.bitTests.length + rule.flowTests.length > 0;
  return (
    rule.action === 'drop' && sender === 'client' && !asksMore && needs.every(({ name }) => LINE_BUFFERS.test(name))
  );
}

function reachOf(rule: Rule): { protocols: readonly string[]; senders: readonly Sender[] } {
  const fields = [
    ...rule.inspections.flatMap(({ buffer }) => (isAppBuffer(buffer) ? [APP_BUFFERS[buffer as AppBufferName]] : [])),
    ...rule.appTests.map(({ field }) => APP_NUMBERS[field]),
  ];
  const protocols = fields[0].protocols.filter(
    (name) => fields.every(({ protocols }) => protocols.includes(name)) && (rule.appProtocols?.includes(name) ?? true),
  );
  if (rule.spansTransaction || (rule.situation & Situation.toClient) !== 0) return { protocols, senders: ['server'] };
  return { protocols, senders: (rule.situation & Situation.toServer) !== 0 ? ['client'] : ['client', 'server'] };
}

interface Trigger {
  readonly need: View['need'];
  readonly content: Content;
}

/**
 * The fast pattern is in the first part that the rule needs, or in an HTTP body, whose head is still at hand.
 * A rule's several needs of files can be met by different ones, in any order, so each has a pattern.
 */
function triggersOf(needs: readonly Need[], protocol: string): Trigger[] {
  const lastStage = protocol === 'http' ? needs[0].stage | 1 : needs[0].stage;
  const best = bestTrigger(needs.filter(({ stage }) => stage <= lastStage));
  if (best === undefined) return [];
  const isOfFile = ({ kind, name }: Need): boolean => kind === 'body' || name === 'file.name';
  const others = isOfFile(best.need) ? needs.filter((need) => isOfFile(need) && need.stage === best.need.stage) : [];
  return [best, ...others.flatMap((need) => (need === best.need ? [] : (bestTrigger([need]) ?? [])))];
}

function bestTrigger(needs: readonly Need[]): Trigger | undefined {
  let best: Trigger | undefined;
  let bestScore = -1;
  for (const need of needs) {
    if (need.kind === 'number' || need.inspection.absent !== undefined) continue;
    for (const content of need.inspection.steps.filter(isWanted)) {
      const variety = new Set(content.bytes.subarray(-MAX_TRIGGER_BYTES)).size;
      const score = content.isFastPattern ? Number.POSITIVE_INFINITY : DULL_BUFFERS.includes(need.name) ? 0 : variety;
      if (score <= bestScore) continue;
      best = { need, content };
      bestScore = score;
    }
  }
  return best;
}
