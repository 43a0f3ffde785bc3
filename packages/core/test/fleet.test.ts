import { expect, test } from 'vitest';
import { controlMessage, Fleet } from '../src/index.ts';

/** Units 1 and 3 with loggers 2 and 4. The first is in use, and the other is the spare. */
function healthyFleet() {
  const [started, deaths] = [[], []];
  let lastId = 0;
  const fleet = new Fleet({
    limits: { min: 1, max: 8, spare: 1 },
    loggers: 1,
    launcher: { start: (id, role) => started.push({ id, role }), stop() {} },
    send() {},
    newId: () => ++lastId,
    onDeath: (death) => deaths.push(death),
  });
  fleet.addUser(99);
  fleet.handle(99, controlMessage({ kind: 'usage', version: 0, using: [1], wanted: 0 }), 0);
  fleet.flush(0);
  fleet.flush(0);
  for (const { id } of started.splice(0)) fleet.handleReady(id, `${id}`, 0);
  let nowUs = 0;
  /** Fails so many starts of a role, and gives the seconds before each. */
  const failStarts = (role, count) =>
    Array.from({ length: count }, () => {
      const sinceUs = nowUs;
      for (fleet.flush(nowUs); !started.some((each) => each.role === role); fleet.flush(nowUs)) {
        nowUs = fleet.deadlineUs;
        expect(nowUs).toBeLessThan(Infinity);
      }
      for (const each of started.splice(0)) if (each.role === role) fleet.handleExit(each.id, nowUs);
      return (nowUs - sinceUs) / 1e6;
    });
  return { fleet, deaths, failStarts };
}

test('a spare that cannot start is tried ever more rarely, and delays no logger', () => {
  const { fleet, failStarts } = healthyFleet();
  fleet.handleExit(3, 0);
  expect(failStarts('unit', 12)).toEqual([0, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 5, 5, 5, 5, 5]);
  expect(fleet.isShort).toBe(false);
  fleet.handleExit(2, 0);
  expect(failStarts('logger', 1)).toEqual([0]);
});

test('what traffic waits for is tried every second', () => {
  const { fleet, failStarts } = healthyFleet();
  fleet.handleExit(2, 0);
  expect(failStarts('logger', 7)).toEqual([0, 0.1, 0.2, 0.4, 0.8, 1, 1]);
});

test('only the last copy of a unit that is in use takes state with it', () => {
  const { fleet, deaths } = healthyFleet();
  for (const id of [3, 4, 1, 2]) fleet.handleExit(id, 0);
  expect(deaths.map(({ losesState }) => losesState)).toEqual([false, false, false, true]);
});
