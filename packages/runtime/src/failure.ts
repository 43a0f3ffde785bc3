import { describe } from './values.ts';

/** The frames of the runtime's own functions, by name: a bundle has no paths to go by. */
const CHAIN_FRAME: RegExp = /^\s+at _?(Chain|SharedStage)\d*\./;
const HELPER_FRAME: RegExp =
  /^\s+at (explain\d* |_?(Store|StateAccess|EventLog|Effects|NfContext|KeyContext|PacketView)\d*\.|.*\(node:)/;
const PACKET_FRAME: RegExp =
  /^\s+at (\w+\.)?([gs]et ((src|dst)(Ip|Address|Port)|payload|ipPayload|ttl|tos|tcpMss)|writePayload) |^\s+at _?(PacketView|NfContext|Effects)\d*\./;

/** The message of whatever was thrown. Never throws itself. */
export function messageOf(thrown: unknown): string {
  try {
    if (thrown instanceof Error) return String(thrown.message || thrown.name);
    if (typeof thrown === 'string') return thrown;
    const message: unknown = (thrown as { message?: unknown } | null | undefined)?.message;
    return typeof message === 'string' ? message : `it threw ${describe(thrown)}`;
  } catch {
    return 'it threw a value that cannot be shown';
  }
}

/** The lines of a stack that lie in the NF's own code, each after a line break. */
export function framesOf(thrown: unknown): string {
  try {
    if (!(thrown instanceof Error)) return '';
    let frames = '';
    for (const line of String(thrown.stack).split('\n')) {
      if (CHAIN_FRAME.test(line)) break;
      if (PACKET_FRAME.test(line)) frames = '';
      else if (/^\s+at /.test(line) && !HELPER_FRAME.test(line)) frames += `\n${line}`;
    }
    return frames;
  } catch {
    return '';
  }
}

/** Why a result is wrong, if it is a promise. Its rejection is silenced, since that would end the process. */
export function promiseProblem(member: string, result: unknown): string | undefined {
  if (!(result instanceof Promise)) return undefined;
  result.catch((): void => {});
  return `${member} returned a promise; it must not be async`;
}
