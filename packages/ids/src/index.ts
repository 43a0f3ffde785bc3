import type {
  Context,
  Nf,
  OptionSchema,
  OptionValues,
  Packet,
  SetupContext,
  SharedContext,
  Verdict,
} from '@snf/runtime';
import { defineNf } from '@snf/runtime';
import type { Responding } from './act/actions.ts';
import { Judge, type Share } from './act/judge.ts';
import { Response } from './act/response.ts';
import { RuleSet } from './detect/rule-set.ts';
import { Engine } from './engine.ts';
import { describeSkips, loadRules } from './rules/load.ts';
import type { Rule } from './rules/rule.ts';
import { isDecidedLater, sharedTimeoutUs } from './rules/shared-keywords.ts';

const idsOptions = {
  rules: {
    type: 'file',
    list: true,
    folder: ['*.rules', 'classification.config'],
    description: 'Snort 2, Snort 3 or Suricata rule files, or folders of them.',
  },
  vars: { type: 'map', default: {}, description: "Address and port variables, over Suricata's defaults." },
  midstream: { type: 'boolean', default: true, description: 'Follow TCP connections whose handshake was not seen.' },
  strict: { type: 'boolean', default: false, description: 'Make it an error to skip any rule.' },
  listSkipped: { type: 'boolean', default: false, description: 'Name every skipped rule, in place of a summary.' },
} as const satisfies OptionSchema;

interface Ids extends Responding {
  /** Undefined where no packets run, so that a controller compiles no rules. */
  readonly engine: Engine | undefined;
  readonly judge: Judge;
  readonly timeoutUs: number;
}

/** FNV-1a. */
function fingerprintOf(texts: readonly string[]): number {
  let hash = 0x811c9dc5 | 0;
  for (const text of texts) {
    for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
    hash = Math.imul(hash ^ text.length, 0x01000193);
  }
  return hash;
}

function setUp(options: OptionValues<typeof idsOptions>, platform: SetupContext): Ids {
  const { rules: files, vars, midstream, strict, listSkipped } = options;
  const { runsPackets, isMirror } = platform;
  const sharing = { judge: new Judge(), timeoutUs: sharedTimeoutUs(files) };
  if (!runsPackets) return { ...sharing, engine: undefined, response: new Response(false) };
  const loaded = loadRules(files, vars);
  if (strict && loaded.skipped.length > 0) {
    const [{ place, message }] = loaded.skipped;
    throw new Error(`${place}: ${message} (strict is set, and ${loaded.skipped.length} would be skipped)`);
  }
  for (const line of describeSkips(loaded, listSkipped)) platform.warn(line);
  // A copy cannot be blocked: the alert says so, and the flow is still inspected.
  const rules = loaded.rules.map(
    (rule): Rule => (isMirror && rule.action === 'drop' ? { ...rule, action: 'alert' } : rule),
  );
  const dropLater = rules.filter((rule) => rule.action === 'drop' && isDecidedLater(rule));
  const mute = dropLater.filter(({ rejects }) => rejects !== undefined);
  if (mute.length > 0) {
    platform.warn(
      `reject rules that depend on other flows drop without an answer: ${mute.length}, such as sid ${mute[0].sid}`,
    );
  }
  const fingerprint = fingerprintOf([JSON.stringify(vars), ...files.map(({ text }) => text)]);
  const engine = new Engine(new RuleSet(rules), fingerprint, midstream);
  return { ...sharing, engine, response: new Response(dropLater.length > 0) };
}

const ids: Nf<OptionSchema, unknown> = defineNf({
  name: 'ids',
  description: 'Matches Snort and Suricata rules against packets and reassembled streams.',
  options: idsOptions,
  insideTunnels: true,
  setup: setUp,
  processPacket(packet: Packet, ctx: Context<Ids>): Verdict {
    const { engine, response } = ctx.config;
    response.begin();
    return response.finishPacket(ctx, packet, (engine as Engine).process(packet, ctx));
  },
  endFlow(ctx: Context<Ids>): void {
    const { engine, response } = ctx.config;
    response.begin();
    (engine as Engine).end(ctx);
    response.finish(ctx);
  },
  processShared: (share: Share, ctx: SharedContext<Ids>): 'forward' | 'drop' => ctx.config.judge.process(share, ctx),
  sharedTimeout: ({ timeoutUs }: Ids): number => timeoutUs,
  sharedEvicts: true,
});

export default ids;
