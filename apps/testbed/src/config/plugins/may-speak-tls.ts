import type { NfSpec } from '../plan.ts';

/** The names by which a script gets at the network, or at more code. Through `$snf` it loads modules later. */
const WAYS_OUT: RegExp =
  /require|\b(fetch|WebSocket|EventSource|import|process|global|globalThis|eval|Function)\b|\$snf(?!\.(modules|exports)\b)/;

/** False only for an NF that can be seen to open no connection and start no program. */
export function maySpeakTls({ source }: NfSpec): boolean {
  if (!('script' in source)) return false;
  return WAYS_OUT.test(source.script) || source.imports.some((name) => !/^@?snf\//.test(name));
}
