import { ReplayBuffer } from '@snf/ft';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { checkSchedules, properties, runSchedule, type Schedule, schedules } from './support/schedules.ts';

const SEED = 1;
const RUNS = 100;

function failureOf(action: () => void) {
  try {
    action();
  } catch (error) {
    return (error as Error).message;
  }
  throw new Error('it passed');
}

describe('fault schedules', { timeout: 60_000 }, () => {
  it("that leave a copy of all state give the inline engine's output", () => {
    const struck = new Set<string>();
    let replayed = 0;
    checkSchedules('survivable', SEED, RUNS, '', (outcome) => {
      for (const fault of outcome.struck) struck.add(fault);
      for (const recovery of outcome.summary.recoveries) replayed += recovery.replayed;
    });
    const kinds = ['break', 'crash', 'freeze', 'stall'];
    const all = kinds.flatMap((kind) => ['logger', 'manager', 'unit'].map((role) => `${kind} ${role}`));
    expect([...struck].sort()).toEqual(all.filter((fault) => fault !== 'break manager'));
    expect(replayed).toBeGreaterThan(0);
  });

  it("give the inline engine's output also for NFs that answer, resize, tick and share", () => {
    const seen = new Set<string>();
    checkSchedules('drawn', SEED, RUNS, '', ({ summary: { packets, unsent, ticks } }) => {
      const counts = { sent: packets.sent, ...packets.causes, ...unsent, ...ticks };
      for (const [name, count] of Object.entries(counts)) if (count > 0) seen.add(name.replace(/^drawn\d\./, ''));
    });
    expect([...seen]).toEqual(
      expect.arrayContaining(['sent', 'reject', 'drop', 'error', 'sharedFull', 'tooMany', 'fired', 'failed']),
    );
  });

  it("give the inline engine's output also when the capture is not paced", () => {
    const stages = [vi.spyOn(ReplayBuffer.prototype, 'addAll'), vi.spyOn(ReplayBuffer.prototype, 'releaseAll')];
    onTestFinished(() => void vi.restoreAllMocks());
    let replayed = 0;
    checkSchedules('unpaced', SEED, RUNS / 2, '', ({ summary }) => {
      for (const recovery of summary.recoveries) replayed += recovery.replayed;
    });
    expect(replayed).toBeGreaterThan(0);
    expect(stages[0]).toHaveBeenCalled();
    expect(stages[1].mock.results.reduce((sum, { value }) => sum + value, 0)).toBeGreaterThan(500);
  });

  it('of any kind end every packet once and in order, and report each loss', () => {
    let lost = 0;
    let reset = 0;
    checkSchedules('lossy', SEED, RUNS, '', ({ summary }) => {
      lost += summary.packets.lost;
      reset += summary.flowsReset;
    });
    expect(lost).toBeGreaterThan(0);
    expect(reset).toBeGreaterThan(0);
  });

  it('that take the controller too leave each flow its port and its state, and each shared key its own', () => {
    let takenOver = 0;
    let keys = 0;
    let fromZombies = 0;
    checkSchedules('failover', SEED, RUNS, '', ({ flowsTakenOver = 0, keysTakenOver = 0, zombieMessages }) => {
      takenOver += flowsTakenOver;
      keys += keysTakenOver;
      fromZombies += zombieMessages;
    });
    expect(takenOver).toBeGreaterThan(0);
    expect(keys).toBeGreaterThan(0);
    expect(fromZombies).toBeGreaterThan(0);
  });

  it('run the same way twice', () => {
    for (const schedule of fc.sample(schedules, { seed: SEED, numRuns: 5 })) {
      expect(runSchedule(schedule)).toEqual(runSchedule(schedule));
    }
  });

  it('that fail print a command which runs the same schedule again', () => {
    const tried: Schedule[] = [];
    let smallest: Schedule | undefined;
    // Without recovery a crash changes the output. Only the first failures count, which keeps shrinking short.
    let failuresLeft = 3;
    const passing = { violations: [] } as unknown as ReturnType<typeof runSchedule>;
    properties.unprotected = (schedule) => {
      tried.push(schedule);
      if (failuresLeft === 0) return passing;
      const outcome = runSchedule(schedule, { recovery: 'none' }, false);
      if (outcome.violations.length > 0) {
        failuresLeft--;
        smallest = schedule;
      }
      return outcome;
    };
    onTestFinished(() => void delete properties.unprotected);

    const failure = failureOf(() => checkSchedules('unprotected', SEED, RUNS));
    const [, name, seed, path] = failure.match(/npm run soak -- --replay (\w+)\/(\d+)\/([\d:]+)$/) ?? [];
    const found = smallest;
    tried.length = 0;
    failuresLeft = 1;
    expect(failureOf(() => checkSchedules(name, Number(seed), 1, path))).toBe(failure);
    expect(tried).toEqual([found]);
  });
});
