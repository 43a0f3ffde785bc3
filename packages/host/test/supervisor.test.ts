import { controlMessage, FLEET, Logger, Unit } from '@snf/core';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { RunError, UsageError } from '../src/errors.ts';
import { Host } from '../src/host.ts';
import { managerOwner } from '../src/owner.ts';
import { REHEARSAL_LANES } from '../src/understudies.ts';
import { unitProgram } from '../src/unit-program.ts';
import {
  controllerOwner,
  emptyChain,
  idleRole,
  passTimeUntil,
  supervise,
  until,
  useFakeClock,
} from './support/supervise.ts';

const ADDRESS = /^(@snf-.+|127\.0\.0\.1:\d+)$/;

/** Each "process" is a `Host` in this one. */
async function start({ loadChain = async () => emptyChain(), serve = async () => {}, ...options } = {}) {
  useFakeClock();
  const hosts = new Map();
  const launches = [];
  const programs = {
    createUnit: async (setup, host) => unitProgram(setup, host, await loadChain(setup.chain)),
    createController: async (_setup, host) => ({
      role: idleRole(),
      serve,
      handleNote: (note) => host.tell({ echo: note }),
    }),
  };
  const launcher = {
    start({ role, ticket }) {
      launches.push(role);
      hosts.set(ticket.id, new Host(ticket, { programs }));
      void hosts.get(ticket.id).start();
    },
    placeOf: (id) => `place ${id}`,
    stop(id) {
      hosts.get(id)?.close();
      if (hosts.delete(id)) setImmediate(() => run.supervisor.handleExit(id));
    },
    async close() {
      for (const id of hosts.keys()) this.stop(id);
    },
  };
  const run = supervise({ createLauncher: () => launcher, ...options });
  await run.supervisor.start();
  async function startController() {
    const owner = controllerOwner();
    const id = run.supervisor.launchFor(owner);
    await until(() => expect(owner.handleReady).toHaveBeenCalledWith(id, expect.stringMatching(ADDRESS)));
    return { owner, id };
  }
  /** Its link stays open, as a stopped process's does. */
  const freeze = (id) => vi.spyOn(hosts.get(id), 'send').mockImplementation(() => {});
  return { ...run, hosts, launches, launcher, startController, freeze };
}

describe('units and loggers', () => {
  it('leave a rehearsal to understudies, which have a chain of their own and say nothing to the fleet', async () => {
    const [ran, heard] = [vi.spyOn(Unit.prototype, 'handle'), vi.spyOn(Logger.prototype, 'handle')];
    onTestFinished(() => vi.restoreAllMocks());
    const chain = emptyChain();
    const { pair, hosts, failures } = await start({ loadChain: async () => chain });
    const [unit, logger] = await pair();
    for (const lane of [0, REHEARSAL_LANES, REHEARSAL_LANES, 0])
      for (const id of [unit, logger]) hosts.get(id).handle(99, controlMessage({ kind: 'ping' }, lane));
    for (const { contexts } of [ran.mock, heard.mock])
      expect(contexts.map((role) => contexts.indexOf(role))).toEqual([0, 1, 1, 0]);
    expect(ran.mock.contexts.map(({ executor }) => executor.chain === chain)).toEqual([true, false, false, true]);
    const suspect = (role, node) => role.options.send(FLEET, controlMessage({ kind: 'suspicion', node }));
    for (const { contexts } of [ran.mock, heard.mock]) suspect(contexts[1], unit);
    suspect(ran.mock.contexts[0], logger);
    await until(() => expect(failures()).toEqual([`logger ${logger}`]));
  });

  it('are started, set up with the chain and published, and all end with the supervisor', async () => {
    const loadChain = vi.fn(async () => emptyChain());
    const { supervisor, pair, hosts, onFailure } = await start({ loadChain });
    const [unit, logger] = await pair();
    expect(supervisor.list()).toEqual([
      { id: unit, role: 'unit', place: `place ${unit}` },
      { id: logger, role: 'logger', place: `place ${logger}` },
    ]);
    expect(loadChain.mock.calls).toEqual([[{ version: 1 }]]);
    await supervisor.close();
    expect(hosts.size).toBe(0);
    expect(onFailure).not.toHaveBeenCalled();
  });

  it('are replaced when they exit, and a dead unit keeps its logger for the recovery', async () => {
    const { supervisor, pair, failures, hosts, launcher } = await start();
    const [unit, first] = await pair();
    launcher.stop(first);
    const [same, second] = await pair(first);
    expect(same).toBe(unit);
    supervisor.kill(unit);
    await pair(unit);
    expect(failures()).toEqual([`logger ${first}`, `unit ${unit}`]);
    expect(hosts.has(second)).toBe(true);
  });

  it('are stopped when their link closes, though no exit was seen', async () => {
    const { pair, hosts, failures } = await start();
    const [unit] = await pair();
    hosts.get(unit).close();
    await pair(unit);
    expect(hosts.has(unit)).toBe(false);
    expect(failures()).toEqual([`unit ${unit}`]);
  });

  it('are fenced when they fall silent, while those that beat stay', async () => {
    const { pair, hosts, freeze, failures } = await start();
    const [unit, logger] = await pair();
    freeze(unit);
    await passTimeUntil(() => expect(hosts.has(unit)).toBe(false));
    await pair(unit);
    expect(failures()).toEqual([`unit ${unit}`]);
    expect(hosts.has(logger)).toBe(true);
  });

  it('get another try after a failed start', async () => {
    const loadChain = vi.fn(async () => emptyChain()).mockRejectedValueOnce(new Error('not now'));
    const { pair, onFailure, failures } = await start({ loadChain });
    await pair();
    expect(loadChain).toHaveBeenCalledTimes(2);
    expect([onFailure.mock.calls, failures()]).toEqual([[], []]);
  });

  it('fail the run, with the cause, when they can never start', async () => {
    const { onFailure } = await start({ loadChain: () => Promise.reject(new Error('no such NF')) });
    await passTimeUntil(() => expect(onFailure).toHaveBeenCalledWith(new RunError('a unit cannot start: no such NF')));
  });

  it('are tried again and again, with their error told, while nothing is held up', async () => {
    const [loadChain, onIncident] = [vi.fn(async () => emptyChain()), vi.fn()];
    const { supervisor, pair, onFailure } = await start({ loadChain, onIncident, isHeldUp: () => false });
    const [unit] = await pair();
    loadChain.mockRejectedValue(new Error('not now'));
    supervisor.kill(unit);
    await passTimeUntil(() => expect(onIncident.mock.calls.length).toBeGreaterThan(8));
    loadChain.mockResolvedValue(emptyChain());
    await passTimeUntil(() => expect(supervisor.fleet.isShort).toBe(false));
    expect(onIncident.mock.calls.slice(0, 2).flat()).toMatchObject([
      { kind: 'crash', role: 'unit', id: unit, place: `place ${unit}` },
      { kind: 'failedStart', role: 'unit', cause: 'not now' },
    ]);
    expect(onFailure).not.toHaveBeenCalled();
  });

  it('are replaced when they freeze before they are ready', async () => {
    const onIncident = vi.fn();
    const { pair, launcher, hosts } = await start({ onIncident });
    const [unit, logger] = await pair();
    launcher.isActive = () => false;
    const frozen = vi.spyOn(Host.prototype, 'start').mockResolvedValueOnce();
    onTestFinished(() => frozen.mockRestore());
    launcher.stop(logger);
    await passTimeUntil(() => expect(onIncident).toHaveBeenCalledTimes(2));
    const [incident] = onIncident.mock.lastCall;
    expect(incident).toMatchObject({ kind: 'failedStart', role: 'logger', cause: 'it froze while it started' });
    expect([(await pair(logger))[0], hosts.has(incident.id)]).toEqual([unit, false]);
  });

  it('are not forked during a replay, unless it goes on and on', async () => {
    const { launches } = await start({ isReplaying: () => true });
    await new Promise(setImmediate);
    expect(launches).toEqual([]);
    await passTimeUntil(() => expect(launches).toEqual(['unit', 'logger']));
  });
});

describe('a controller', () => {
  it('exchanges notes with its owner', async () => {
    const { supervisor, startController } = await start();
    const { owner, id } = await startController();
    supervisor.tell(id, { word: 'hello' });
    await until(() => expect(owner.handleNote.mock.calls).toEqual([[id, { echo: { word: 'hello' } }]]));
  });

  it('answers a request with its error, of the same kind, and with false if it dies first', async () => {
    const outcomes = {
      fine: async () => {},
      usage: () => Promise.reject(new UsageError('bad port')),
      bug: () => Promise.reject(new TypeError('oops')),
      hang: () => new Promise(() => {}),
    };
    const { supervisor, startController } = await start({ serve: ({ type }) => outcomes[type]() });
    const { id } = await startController();
    const ask = (type) => supervisor.request(id, { type }).catch((error) => error);
    expect(await ask('fine')).toBe(true);
    expect(await ask('usage')).toStrictEqual(new UsageError('bad port'));
    expect(await ask('bug')).toStrictEqual(new RunError('oops'));
    const hanging = ask('hang');
    supervisor.kill(id);
    expect([await hanging, await ask('fine')]).toEqual([false, false]);
  });

  it('is stopped when it falls silent, and its owner hears of that once', async () => {
    const { startController, freeze, hosts } = await start();
    const { owner, id } = await startController();
    freeze(id);
    await passTimeUntil(() => expect(owner.handleExit.mock.calls).toEqual([[id, 'it fell silent']]));
    expect(hosts.has(id)).toBe(false);
  });
});

it('starts a manager again, and names the new one in the roster', async () => {
  const { supervisor, rosters, onFailure } = await start();
  const settings = { controllers: 2, leases: 'fractional', units: { capacityBps: 1e9, min: 1, max: 4, spare: 0 } };
  const first = supervisor.launchFor(managerOwner(supervisor, settings));
  await until(() => expect(rosters.at(-1).manager.id).toBe(first));
  supervisor.kill(first);
  await until(() => expect(rosters.at(-1).manager.id).toBeGreaterThan(first));
  expect(onFailure).not.toHaveBeenCalled();
});

describe('a reload', () => {
  /** The new unit's loading of version 2 ends as `outcome` does. */
  async function startReload(outcome, signal?) {
    const [loaded, served] = [[], []];
    const run = await start({
      async loadChain({ version }) {
        loaded.push(version);
        if (version === 2) await outcome();
        return emptyChain();
      },
      serve: async ({ type }) => void served.push(type),
    });
    const [unit] = await run.pair();
    await run.startController();
    const done = run.supervisor.reload({ version: 2 }, signal).catch((error) => error);
    await until(() => expect(loaded).toEqual([1, 2]));
    return { ...run, unit, loaded, served, done };
  }

  it('replaces the units once new ones have loaded it, and later units get it too', async () => {
    let finish = () => {};
    const loading = new Promise((resolve) => {
      finish = resolve;
    });
    const { supervisor, pair, rosters, unit, loaded, served } = await startReload(() => loading);
    expect(rosters.at(-1).units).toMatchObject([{ id: unit, status: 'ready' }]);
    finish();
    const [successor] = await pair(unit);
    expect(rosters.at(-1).units).toMatchObject([{ id: unit, status: 'outdated' }, { id: successor }]);
    await until(() => expect(served).toEqual(['prepare', 'commit']));
    supervisor.kill(successor);
    await pair(successor);
    expect(loaded).toEqual([1, 2, 2]);
  });

  it('that a new unit cannot load leaves all on the old chain', async () => {
    const { supervisor, pair, unit, loaded, served, done, failures } = await startReload(() =>
      Promise.reject(new Error('bad rule')),
    );
    expect(await done).toEqual(new RunError('bad rule'));
    expect(failures()).toEqual([]);
    supervisor.kill(unit);
    await pair(unit);
    expect([loaded, served]).toEqual([[1, 2, 1], []]);
  });

  it('that is given up stops the units that are still loading', async () => {
    const stopping = new AbortController();
    const { hosts, unit, served, done } = await startReload(() => new Promise(() => {}), stopping.signal);
    stopping.abort();
    expect(await done).toEqual(new RunError('the service is stopping'));
    // The old unit, its logger and the controller.
    expect([hosts.size, hosts.has(unit), served]).toEqual([3, true, []]);
  });

  it('starts again when a new unit is killed, while a unit that replaces an old one gets the old chain', async () => {
    const { supervisor, pair, unit, loaded } = await startReload(() => new Promise(() => {}));
    supervisor.kill(supervisor.list().findLast(({ role }) => role === 'unit').id);
    await passTimeUntil(() => expect(loaded).toEqual([1, 2, 2]));
    supervisor.kill(unit);
    await passTimeUntil(() => expect(loaded).toEqual([1, 2, 2, 1]));
    await pair(unit);
  });
});
