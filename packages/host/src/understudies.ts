import { FLEET, type Message, type NodeId, type Send } from '@snf/core';
import { Driver } from './driver.ts';
import { Lull } from './lull.ts';
import type { Program } from './program.ts';

/** A controller rehearses on its own lane plus this. No controller has such a lane. */
export const REHEARSAL_LANES: number = 128;

/** An understudy's `send`. The fleet would take its reports for the real role's, and act on real processes. */
export function withoutFleet(send: Send): Send {
  return (to: NodeId, message: Message): void => {
    if (to !== FLEET) send(to, message);
  };
}

/**
 * The roles that play a controller's rehearsal in one process, on its real links, so that the real role hears nothing
 * of it. They stay afterwards: V8 drops optimized code when an object that it was made for is collected.
 */
export class Understudies {
  private readonly create: () => Program | undefined;
  private readonly drivers: Map<number, Driver> = new Map();

  constructor(create: () => Program | undefined) {
    this.create = create;
  }

  add(lane: number, program: Program): Driver {
    // Its packets come fast, and each stands for a lone one.
    const driver = new Driver(program, new Lull({ mostWakes: 2 ** 20, leastIdleShare: 0 }));
    this.drivers.set(lane, driver);
    return driver;
  }

  /** A unit's or logger's is made at the lane's first message. */
  of(lane: number): Driver | undefined {
    const known = this.drivers.get(lane);
    const program = known === undefined ? this.create() : undefined;
    return program === undefined ? known : this.add(lane, program);
  }

  close(): void {
    for (const driver of this.drivers.values()) driver.close();
  }
}
