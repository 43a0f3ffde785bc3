import { Protocol } from '@snf/runtime';
import { AppRules, isAppRule } from '../app/app-rules.ts';
import { isWanted } from '../app/needs.ts';
import type { RoleHeaders } from '../flow/roles.ts';
import type { RescanNeeds } from '../flow/stream.ts';
import type { Header } from '../rules/header.ts';
import { type Rule, Situation, type Step } from '../rules/rule.ts';
import { isTest } from '../rules/shared-keywords.ts';
import { Groups } from '../scan/groups.ts';

const ACTION_ORDER: readonly Rule['action'][] = ['pass', 'drop', 'alert'];

/** A rule, with what follows from its payload steps. */
export interface Plan {
  readonly rule: Rule;
  readonly steps: readonly Step[];
  /** One literal anywhere: the scanner's hit is the whole match. */
  readonly isLiteral: boolean;
  readonly inspectsStream: boolean;
  /** Counts from the start of the buffer. */
  readonly isAnchored: boolean;
  /** So closely that a window which starts anywhere would give chance matches. */
  readonly isPinned: boolean;
  /** It asks for an application protocol, so its action holds for the flow. */
  readonly isOfProtocol: boolean;
  /** It is evaluated once for each direction, when that shows its protocol. */
  readonly awaitsProtocol: boolean;
}

/** Rules in the order of their evaluation, indexed so that a packet meets few of them. A rule's id is its place. */
export class RuleSet {
  /** Those of the rules that inspect no application message. */
  readonly plans: readonly Plan[];
  readonly app: AppRules;
  /** The id of the first plan that only alerts. From there on, plans are evaluated after the application's rules. */
  readonly firstPlain: number;
  readonly groups: Groups;
  readonly rescanNeeds: RescanNeeds;
  readonly roles: RoleHeaders;
  readonly dropsStreams: boolean;

  constructor(rules: readonly Rule[]) {
    const ordered = rules.toSorted(evaluationOrder);
    const plans = ordered.filter((rule) => !isAppRule(rule)).map(planOf);
    this.app = new AppRules(ordered);
    this.firstPlain = plans.findLastIndex(({ rule }) => rule.action !== 'alert' || changesFlow(rule)) + 1;
    this.plans = plans;
    this.groups = new Groups(plans);
    const literals = plans.flatMap(({ inspectsStream, isLiteral, steps }) =>
      inspectsStream && isLiteral ? steps.filter(isWanted) : [],
    );
    this.rescanNeeds = {
      headBytes: literals.reduce((most, { bytes }) => Math.max(most, bytes.length - 1), 1),
      headers: [...new Set(plans.filter(needsRescan).map(({ rule }) => rule.header))],
    };
    const headersFor = (direction: Situation): Header[] => [
      ...new Set(rules.filter(({ situation }) => (situation & direction) !== 0).map(({ header }) => header)),
    ];
    this.roles = { toServer: headersFor(Situation.toServer), toClient: headersFor(Situation.toClient) };
    this.dropsStreams = plans.some(({ rule, inspectsStream }) => inspectsStream && rule.action === 'drop');
  }
}

function changesFlow({ bitChanges, counterChanges }: Rule): boolean {
  return bitChanges.length + counterChanges.length > 0;
}

/** Rules that only change flowbits, then those that also test them, those that only test, and the rest. */
function flowbitsRank({ bitChanges, bitTests }: Rule): number {
  if (bitChanges.length > 0) return bitTests.length > 0 ? 1 : 0;
  return bitTests.length > 0 ? 2 : 3;
}

/** Among equals in flowbits, those that change a `flowint` come first. */
function counterRank({ counterChanges, flowTests }: Rule): number {
  return counterChanges.length === 0 ? 2 : Math.min(1, flowTests.length);
}

/** Likewise for xbits, whose tests and changes `processShared` takes in this order. */
function hostBitsRank({ hostBits }: Rule): number {
  if (hostBits.every(isTest)) return 2;
  return hostBits.some(isTest) ? 1 : 0;
}

function evaluationOrder(a: Rule, b: Rule): number {
  return (
    ACTION_ORDER.indexOf(a.action) - ACTION_ORDER.indexOf(b.action) ||
    flowbitsRank(a) - flowbitsRank(b) ||
    counterRank(a) - counterRank(b) ||
    hostBitsRank(a) - hostBitsRank(b) ||
    (a.priority ?? a.classPriority) - (b.priority ?? b.classPriority) ||
    a.sid - b.sid ||
    a.gid - b.gid
  );
}

/** Whether earlier bytes, or a late SYN, can change what the rule makes of bytes far behind them. */
function needsRescan({ rule, inspectsStream, isLiteral }: Plan): boolean {
  const hasRole = (rule.situation & (Situation.toServer | Situation.toClient)) !== 0;
  const usesBits = changesFlow(rule) || rule.bitTests.length + rule.flowTests.length > 0;
  return inspectsStream && (!isLiteral || rule.action !== 'alert' || usesBits || hasRole);
}

/** Suricata's rules that need only the protocol detection. */
function asksOnlyProtocol(rule: Rule): boolean {
  const others = [rule.inspections, rule.packetTests, rule.bitTests, rule.flowTests, rule.counterChanges];
  const hasState = (rule.situation & ~(Situation.toServer | Situation.toClient)) !== 0;
  return rule.protocolTests.length > 0 && !hasState && others.every(({ length }) => length === 0);
}

function planOf(rule: Rule): Plan {
  const steps = rule.inspections.find(({ buffer }) => buffer === 'payload')?.steps ?? [];
  const [first] = steps;
  const fromStart = steps.filter((step) => !step.relative || step === first);
  const isPinned = fromStart.some((step) => {
    if (step.kind === 'content') return step.span !== undefined;
    if (step.kind === 'pcre') return step.regex.usesStart;
    return step.kind === 'isdataat' ? step.negated : step.kind !== 'rewind';
  });
  const isAnchored =
    isPinned ||
    fromStart.some((step) =>
      step.kind === 'pcre' ? step.regex.usesLineStart : step.kind === 'content' && !!step.skip,
    );
  return {
    rule,
    steps,
    isLiteral: steps.length === 1 && isWanted(first) && !isAnchored && !first.endsWith,
    inspectsStream: rule.scope !== 'packet' && rule.header.coversProtocol(Protocol.tcp),
    isAnchored,
    isPinned,
    isOfProtocol: rule.appProtocols !== undefined || rule.protocolTests.length > 0,
    awaitsProtocol: asksOnlyProtocol(rule),
  };
}
