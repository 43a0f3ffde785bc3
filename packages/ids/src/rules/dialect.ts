import { SNORT_CLASSTYPES } from './classtypes.ts';
import type { Dialect } from './rule.ts';

export type Option = readonly [name: string, value: string];

const SURICATA_ONLY: RegExp =
  /\.|^(?:(?:starts|ends)with|bsize|dotprefix|flowint|xbits|hostbits|prefilter|app-layer-\w+|(?:dns|tls|ja3s?)_\w+|http_(?:user_agent|host|raw_host|server_body))$/;
/** Snort 2 has four protocols. */
const SURICATA_PROTOCOLS: RegExp = /^(?!(?:ip|tcp|udp|icmp)$)/i;
const SNORT3_ONLY: RegExp =
  /^(?:service|rem|bufferlen|raw_data|http_(?:param|version|raw_request|raw_status|raw_body|true_ip))$/;
/** Snort 3 has these only after a comma. */
const OLD_MODIFIER: RegExp = /^(?:nocase|offset|depth|distance|within|fast_pattern|rawbytes|uricontent|urilen)$/;
const HTTP_MODIFIER: RegExp = /^http_(?:raw_)?(?:uri|header|cookie|method|client_body|stat_code|stat_msg)$/;
const SNORT_METADATA: RegExp = /(?:^|,)\s*(?:ruleset community|policy [\w-]+-ips|impact_flag |service )/;

/** The dialect of the rules of a file that show none themselves: Snort's, if some show that and none Suricata's. */
export function dialectOfFile(text: string): Dialect {
  if (/;\s*(?:[a-z\d]+\.[a-z_.]+|startswith|endswith|bsize)\s*[;:]/.test(text)) return 'suricata';
  if (/;\s*service:|",\s*(?:nocase|fast_pattern|(?:depth|offset|distance|within) )/.test(text)) return 'snort3';
  return /metadata:[^;\n]{0,400}(?:ruleset community|policy [\w-]+-ips)/.test(text) ? 'snort2' : 'suricata';
}

/** `header` is the words after the action. */
export function dialectOf(header: readonly string[], options: readonly Option[], ofFile: Dialect): Dialect {
  let isSnort = ofFile !== 'suricata';
  let isSnort3 = header.length === 1 || header[0] === 'ssl';
  let isOlder = false;
  let hasContent = false;
  let endsWithModifier = false;
  for (const [name, value] of options) {
    if (name === 'content') isSnort3 ||= !value.endsWith('"');
    else if (name === 'metadata') isSnort ||= SNORT_METADATA.test(value);
    else if (name === 'classtype') isSnort ||= SNORT_CLASSTYPES.has(value.toLowerCase());
    else if (SURICATA_ONLY.test(name)) return 'suricata';
    else if (OLD_MODIFIER.test(name)) isOlder = true;
    else if (HTTP_MODIFIER.test(name)) {
      isSnort3 ||= !hasContent || value !== '';
      endsWithModifier = true;
    } else isSnort3 ||= SNORT3_ONLY.test(name);
    hasContent ||= name === 'content' || name === 'uricontent';
    endsWithModifier &&= !/^(?:content|pcre|bufferlen|isdataat|byte_\w+)$/.test(name);
  }
  if (!isSnort3 && ofFile !== 'snort3' && SURICATA_PROTOCOLS.test(header[0])) return 'suricata';
  if (isOlder || endsWithModifier) return isSnort || isSnort3 ? 'snort2' : 'suricata';
  if (isSnort3 || ofFile === 'snort3') return 'snort3';
  return isSnort ? 'snort2' : 'suricata';
}
