import type { Chain } from '@snf/runtime/internal';
import type { Report } from './violations.ts';

/** The same chain, which first shows `look` each packet's number and the state that it is about to run on. */
export function witnessed(chain: Chain, look: (packet: number, state: string) => void): Chain {
  const watched: Chain = Object.create(chain);
  watched.process = (packet, flags, nowUs, packetNumber, state, stateAt, stateLength): number => {
    look(packetNumber, new Uint8Array(state.buffer, state.byteOffset + stateAt, stateLength).join());
    return chain.process.call(watched, packet, flags, nowUs, packetNumber, state, stateAt, stateLength);
  };
  return watched;
}

/** I1: each time a packet is processed, it is on the very state that one process ran it on. */
export class StateWitness {
  private readonly states: Map<number, string> = new Map();
  private readonly report: Report;

  constructor(report: Report) {
    this.report = report;
  }

  readonly learn = (packet: number, state: string): void => {
    this.states.set(packet, state);
  };

  readonly check = (packet: number, state: string): void => {
    if (this.states.get(packet) !== state) this.report('I1', `packet ${packet} was processed on stale state`);
  };
}
