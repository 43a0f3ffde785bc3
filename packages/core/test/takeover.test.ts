import { expect, it } from 'vitest';
import { Takeover } from '../src/controller/takeover.ts';
import { AT_ONCE, controlMessage, Logger, LogType, type Message, Writer, writeDelta } from '../src/index.ts';

const FLOWS = 400_000;
const MOST_AT_ONCE = 10_000;
const [UNIT, LOGGER, CONTROLLER] = [1, 2, 3];

it('takes over many flows in slices, between which the logger and the controller can answer', () => {
  const parts: Message[] = [];
  const logger = new Logger({ id: LOGGER, settings: { loggers: 1 }, send: (_, part) => parts.push(part) });
  const writer = new Writer();
  for (let flow = 0; flow < FLOWS; flow++) writeDelta(writer, flow, flow + 1, 2);
  logger.handle(UNIT, writer.take(LogType.snapshot, 0, 0));
  logger.handle(CONTROLLER, controlMessage({ kind: 'view', units: [] }));

  let restored = 0;
  const unit = { loggers: [{ id: LOGGER }] };
  const ignore = () => {};
  const clocks = { resume: ignore, startAbove: ignore };
  const takeover = new Takeover(
    { term: 1, firstClock: 0, restore: () => ++restored > 0 },
    { all: [unit], epoch: 0 },
    { clocks, setLastUnit: ignore, setHomeUnit: ignore, hastenNotices: ignore },
  );
  takeover.recall(0, (_, recall) => logger.handle(CONTROLLER, recall));
  while (!takeover.hasAll) {
    expect(logger.deadlineUs).toBe(AT_ONCE);
    logger.flush();
    const [part, ...others] = parts.splice(0);
    expect([others.length, part.end - part.start <= 16 * MOST_AT_ONCE]).toEqual([0, true]);
    takeover.handleFlows(unit, LOGGER, part);
  }
  for (let isDone = false, before = 0; !isDone; before = restored) {
    isDone = takeover.restore();
    expect(restored - before).toBeLessThanOrEqual(MOST_AT_ONCE);
  }
  expect(restored).toBe(FLOWS);
});
