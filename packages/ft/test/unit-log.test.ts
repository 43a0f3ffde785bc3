import fc from 'fast-check';
import { expect, it } from 'vitest';
import { StateStore } from '../src/index.ts';
import { Delta, EditedWords, LoggerLane, LogType, UnitLog, WireError, writeDelta } from '../src/internal.ts';
import type { Batch } from '../src/log.ts';
import { OwnRows } from '../src/rows.ts';

const [UNIT, CONTROLLER] = [100, 101];
const FLOWS = [0, 1, 2, 300];

class Writer {
  view = new DataView(new ArrayBuffer(0));
  length = 0;

  reserve(sizeBytes) {
    const bytes = new Uint8Array(this.length + sizeBytes);
    bytes.set(new Uint8Array(this.view.buffer, 0, this.length));
    this.view = new DataView(bytes.buffer);
    this.length += sizeBytes;
    return this.length - sizeBytes;
  }

  take(type, _lane, epoch) {
    const batch = { type, epoch, sequence: 0, mark: 0, view: this.view, start: 0, end: this.length };
    this.length = 0;
    return Object.assign(batch, { as: (other, end = batch.end) => ({ ...batch, type: other, end }) });
  }
}

const hex = (view, at, length) => Buffer.from(view.buffer, at, length).toString('hex');

function newLogger() {
  let answer: Batch;
  const send = (_, batch) => {
    answer = batch;
  };
  const lane = new LoggerLane({ lane: 0, writer: new Writer(), send }, true);
  lane.follow(CONTROLLER, 0, false);
  const copyOf = (flow) => {
    const [writer, delta] = [new Writer(), new Delta()];
    writeDelta(writer, flow, 0, 0);
    lane.handle(CONTROLLER, writer.take(LogType.fetch, 0, 0));
    delta.read(answer.view, 0, answer.end);
    return delta.length < 0 ? undefined : [delta.clock, hex(answer.view, delta.stateAt, delta.length)];
  };
  return { handle: (batch) => lane.handle(UNIT, batch), copyOf };
}

function newUnit(send) {
  const [rows, writer, edited] = [new OwnRows(6), new Writer(), new EditedWords()];
  const store = new StateStore(rows);
  const log = new UnitLog({ lane: 0, writer, send }, store, rows, 4);
  let clock = 0;
  const set = (flow, length) =>
    store.set(flow, ++clock, new DataView(new Uint8Array(length).map((_, at) => at + clock).buffer));
  const finish = (flow, needsDelta) => {
    store.setClock(flow, ++clock);
    writer.reserve(3);
    log.record(flow, needsDelta, edited);
  };
  const edit = (flow, places) => {
    for (const place of places) {
      const offset = place % (store.length(flow) - 3);
      store.view.setInt32(store.offset(flow) + offset, Math.imul(clock + place, 0x9e3779b1));
      edited.add(offset);
    }
    finish(flow, true);
  };
  return { store, log, set, finish, edit };
}

it("every logger has the unit's state after every batch, however it changed and whenever the logger joined", () => {
  const actions = 'edit edit edit edit edit rewrite flush flush put put read end forget late replace join release';
  const step = fc.record({
    action: fc.constantFrom(...actions.split(' ')),
    flow: fc.constantFrom(...FLOWS),
    length: fc.constantFrom(4, 30, 31, 64, 700, 3000),
    places: fc.array(fc.nat(3000), { maxLength: 4 }),
  });
  fc.assert(
    fc.property(fc.array(step, { maxLength: 120, size: 'max' }), (steps) => {
      const loggers = [newLogger()];
      const { store, log, set, finish, edit } = newUnit((to, batch) => loggers[to].handle(batch));
      log.setLoggers([0]);
      /** The plain twin: each flow's whole state at its last delta, unless the unit no longer answers for it. */
      const logged = new Map();
      const note = (flow) =>
        logged.set(
          flow,
          store.has(flow) ? [store.clock(flow), hex(store.view, store.offset(flow), store.length(flow))] : undefined,
        );
      const flush = () => {
        log.flush(0);
        for (const [flow, state] of logged) {
          for (const copy of loggers.map((logger) => logger.copyOf(flow))) {
            expect(copy?.[1]).toBe(state?.[1]);
            if (state === undefined) continue;
            expect(copy[0]).toBeGreaterThanOrEqual(state[0]);
            expect(copy[0]).toBeLessThanOrEqual(store.clock(flow));
          }
        }
      };
      for (const { action, flow, length, places } of steps) {
        if (action === 'flush') flush();
        else if (action === 'release') log.handleReleased(log.lastSequence - places.length);
        else if (action === 'join') {
          flush();
          const [added] = log.setLoggers([...loggers.keys(), loggers.push(newLogger()) - 1]);
          log.sendSnapshot(added, 0, (one) => one !== flow);
          logged.delete(flow);
        } else if (action === 'replace') {
          set(flow, length);
          logged.delete(flow);
        } else if (action === 'put' || !store.has(flow)) {
          set(flow, length);
          finish(flow, true);
          note(flow);
        } else if (action === 'read') finish(flow, false);
        else if (action === 'late') {
          log.forget(flow, store.clock(flow) - 1);
          logged.delete(flow);
        } else {
          if (action === 'edit') edit(flow, places);
          else if (action === 'rewrite')
            edit(
              flow,
              [...Array(127 + places.length).keys()].map((word) => 4 * word),
            );
          else if (action === 'forget') log.forget(flow, store.clock(flow));
          if (action === 'end' || action === 'forget') store.delete(flow);
          if (action === 'end') finish(flow, true);
          note(flow);
        }
      }
      flush();
    }),
    { numRuns: 150 },
  );
});

function editing() {
  const batches = [];
  const { log, set, finish, edit } = newUnit((_, batch) => batches.push(batch));
  log.setLoggers([0]);
  set(0, 3000);
  finish(0, true);
  log.flush(0);
  edit(0, [2000]);
  log.flush(0);
  return batches;
}

it('a batch carries only the words that changed of a state that was logged before', () => {
  expect(editing().map(({ end, mark }) => end - mark)).toEqual([16 + 3000, 16 + 8]);
});

it.each([
  ['is for a state that is not here', 0, 1 | (1 << 31)],
  ['is malformed', 0, -1],
  ['is malformed', 12, 16],
  ['is malformed', 12, 4],
  ['is malformed', 12, -16],
  ['lies outside its state', 16, 2997],
  ['lies outside its state', 16, -1],
])('a logger refuses an edit that %s', (cause, at, value) => {
  const [whole, edit] = editing();
  const logger = newLogger();
  logger.handle(whole);
  edit.view.setInt32(edit.mark + at, value, true);
  expect(() => logger.handle(edit)).toThrow(new WireError(`an edit ${cause}`));
});
