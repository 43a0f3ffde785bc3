import type { Message, NodeId } from '@snf/core';
import { monotonicUs } from './clock.ts';
import { Driver } from './driver.ts';
import { Lull } from './lull.ts';
import type { Program } from './program.ts';

/** A controller rehearses on its own lane plus this. No controller has such a lane. */
export const REHEARSAL_LANES: number = 128;

/**
 * The roles that play a controller's rehearsal in one process, on its real links, so that the real role hears nothing
 * of it. They stay afterwards: V8 drops optimized code when an object that it was made for is collected.
 */
export class Understudies {
  private readonly create: () => Program | undefined;
  private readonly drivers: Map<number, Driver> = new Map();
  /** The one that has heard something in this read. */
  private addressed: Driver | undefined = undefined;

  constructor(create: () => Program | undefined) {
    this.create = create;
  }

  add(lane: number, program: Program): Driver {
    // Its packets come fast, and each stands for a lone one.
    const driver = new Driver(program, new Lull(2 ** 20));
    this.drivers.set(lane, driver);
    return driver;
  }

  handle(from: NodeId, message: Message): void {
    const driver = this.drivers.get(message.lane) ?? this.open(message.lane);
    if (driver !== this.addressed) this.addressed?.wake();
    this.addressed = driver;
    driver?.program.role.handle(from, message, monotonicUs());
  }

  idle(isBare: boolean): void {
    const { addressed } = this;
    this.addressed = undefined;
    addressed?.idle(isBare);
  }

  close(): void {
    for (const driver of this.drivers.values()) driver.close();
  }

  private open(lane: number): Driver | undefined {
    const program = this.create();
    return program && this.add(lane, program);
  }
}
