import type { Context, Nf, OptionSchema, OptionValues, Packet, SetupContext, Verdict } from '@snf/runtime';
import { defineNf } from '@snf/runtime';
import { RuleSet } from './detect/rule-set.ts';
import { Engine } from './engine.ts';
import { describeSkips, loadRules } from './rules/load.ts';

const idsOptions = {
  rules: { type: 'file', list: true, description: 'Snort 2, Snort 3 or Suricata rule files.' },
  vars: { type: 'map', default: {}, description: "Address and port variables, over Suricata's defaults." },
  midstream: { type: 'boolean', default: true, description: 'Follow TCP connections whose handshake was not seen.' },
  strict: { type: 'boolean', default: false, description: 'Make it an error to skip any rule.' },
} as const satisfies OptionSchema;

/** FNV-1a. */
function fingerprintOf(texts: readonly string[]): number {
  let hash = 0x811c9dc5 | 0;
  for (const text of texts) {
    for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
    hash = Math.imul(hash ^ text.length, 0x01000193);
  }
  return hash;
}

function idsEngine(options: OptionValues<typeof idsOptions>, platform: SetupContext): Engine {
  const { rules: files, vars, midstream, strict } = options;
  const loaded = loadRules(files, vars);
  if (strict && loaded.skipped.length > 0) {
    const [{ place, message }] = loaded.skipped;
    throw new Error(`${place}: ${message} (strict is set, and ${loaded.skipped.length} would be skipped)`);
  }
  for (const line of describeSkips(loaded)) platform.warn(line);
  const fingerprint = fingerprintOf([JSON.stringify(vars), ...files.map(({ text }) => text)]);
  return new Engine(new RuleSet(loaded.rules), fingerprint, midstream);
}

const ids: Nf<OptionSchema, unknown> = defineNf({
  name: 'ids',
  description: 'Matches Snort and Suricata rules against packets and reassembled streams.',
  options: idsOptions,
  setup: idsEngine,
  processPacket: (packet: Packet, ctx: Context<Engine>): Verdict => ctx.config.process(packet, ctx),
  endFlow: (ctx: Context<Engine>): void => ctx.config.end(ctx),
});

export default ids;
