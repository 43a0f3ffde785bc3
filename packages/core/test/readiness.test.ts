import { describe, expect, it } from 'vitest';
import { checkOverdue, noteOutputs } from '../src/controller/overdue-watch.ts';
import { controlMessage, Logger, LogType, Message } from '../src/index.ts';
import { LOGGED_FLOWS, rehearseLogging } from '../src/unit/logger-rehearsal.ts';
import { REHEARSED_FLOWS, rehearse } from '../src/unit/rehearsal.ts';

const settings = { clock: 'counter', loggers: 1, pushIdleUs: Infinity, sendsEvents: false };

describe('a rehearsal', () => {
  it("takes every flow through a unit, and then through its successor with the dead one's state", () => {
    let nowUs = 0;
    const stopwatch = { readUs: () => (nowUs += 100), ownShare: 1, unitsThatFit: Infinity, resume() {}, pause() {} };
    expect(rehearse(settings, stopwatch)).toBe(2 * REHEARSED_FLOWS);
  });

  it("has a logger hand its dead unit's flows over", () => {
    expect(rehearseLogging(settings)).toBe(LOGGED_FLOWS);
  });
});

describe('a unit with work', () => {
  /** The times at which it is asked after, if it answers every `everyUs` until `untilUs`. */
  function askedUs(everyUs, untilUs, endUs, chargedUs = 0) {
    const unit = { id: 7, inFlight: 1, awaitedUs: Infinity, usualWaitUs: 0, chargedUs, overdueUs: Infinity };
    const asked = [];
    for (let nowUs = 0; nowUs <= endUs; nowUs += 100) {
      if (nowUs <= untilUs && nowUs % everyUs === 0) noteOutputs(unit, nowUs);
      checkOverdue(unit, nowUs, () => asked.push(nowUs));
    }
    return asked;
  }

  it('is asked after soon when its outputs stop, and then ever more rarely', () => {
    const asked = askedUs(500, 100_000, 1_100_000);
    expect(asked[0]).toBe(101_000);
    expect(asked.length).toBeLessThan(25);
  });

  it('is left alone from the start while its work explains the wait', () => {
    expect(askedUs(10_000, 300_000, 300_000, 14_000)).toEqual([]);
    expect(askedUs(10_000, 300_000, 300_000)).not.toEqual([]);
  });

  it('is left alone once its slow pace is known', () => {
    expect(askedUs(10_000, 1_000_000, 1_000_000).filter((atUs) => atUs > 300_000)).toEqual([]);
  });
});

describe('a logger', () => {
  function acknowledged(movesStateDirectly) {
    const acks = [];
    const send = (_to, { type, sequence }) => type === LogType.logged && acks.push(sequence);
    const logger = new Logger({ id: 3, settings: { ...settings, movesStateDirectly }, send });
    const unit = (index) => ({ index, alive: true, unit: { id: 2 + 2 * index }, loggers: [{ id: 3 + 2 * index }] });
    logger.handle(1, controlMessage({ kind: 'view', units: [unit(0)] }));
    for (const sequence of [1, 2, 3]) logger.handle(2, Object.assign(new Message(LogType.log, 0, 0), { sequence }));
    logger.handle(1, controlMessage({ kind: 'view', units: [unit(0), unit(1)] }));
    logger.handle(2, Object.assign(new Message(LogType.log, 0, 0), { sequence: 4 }));
    return acks;
  }

  it('leaves a lone unit asleep, and makes up for it once there is a second', () => {
    expect(acknowledged(true)).toEqual([3, 4]);
  });

  it('acknowledges every batch where state is written to a store', () => {
    expect(acknowledged(false)).toEqual([1, 2, 3, 4]);
  });
});
