import { APP_PROTOCOLS } from '@snf/protocols';

const OTHER_SPELLINGS: ReadonlyMap<string, string> = new Map([
  ['http1', 'http'],
  ['ssl', 'tls'],
  ['netbios-ssn', 'smb'],
]);

/** The name that flows have for a protocol as Suricata or Snort spells it. */
export function protocolName(spelling: string): string {
  return OTHER_SPELLINGS.get(spelling) ?? spelling;
}

export function isRecognised(name: string): boolean {
  return (APP_PROTOCOLS as readonly string[]).includes(name);
}
