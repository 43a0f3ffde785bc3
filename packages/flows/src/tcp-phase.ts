import { TcpFlag } from '@snf/packet';

/** A phase is what a connection has shown so far. Each reverse bit is its forward bit shifted by one. */
enum Seen {
  forward = 1,
  reverse = 2,
  forwardFin = 4,
  reverseFin = 8,
  nonSyn = 16,
  reset = 32,
}
const BOTH_WAYS: number = Seen.forward | Seen.reverse;
const BOTH_FINS: number = Seen.forwardFin | Seen.reverseFin;

export const ESTABLISHED_PHASE: number = BOTH_WAYS | Seen.nonSyn;

/** `reverse` is 0 or 1. A new connection's phase is 0. */
export function nextPhase(phase: number, tcpFlags: number, reverse: number): number {
  let seen = Seen.forward << reverse;
  if (tcpFlags & TcpFlag.fin) seen |= Seen.forwardFin << reverse;
  if (tcpFlags & TcpFlag.rst) seen |= Seen.reset;
  if ((tcpFlags & TcpFlag.syn) === 0) return phase | seen | Seen.nonSyn;
  // A SYN after the close starts another connection on the same ports.
  return isClosed(phase) && (tcpFlags & TcpFlag.ack) === 0 ? seen : phase | seen;
}

export function isEstablished(phase: number): boolean {
  return !isClosed(phase) && ((phase & Seen.nonSyn) !== 0 || (phase & BOTH_WAYS) === BOTH_WAYS);
}

function isClosed(phase: number): boolean {
  return (phase & Seen.reset) !== 0 || (phase & BOTH_FINS) === BOTH_FINS;
}
