import { Chain } from '@snf/runtime/internal';
import { expect, onTestFinished, vi } from 'vitest';
import { Supervisor } from '../../src/supervisor.ts';

const CONTROLLER = 1_000_000;

export const until = (check) => vi.waitFor(check, { timeout: 30_000, interval: 5 });

/** Until the test ends, time passes only by `passTimeUntil` and `until`. Sockets stay real. */
export function useFakeClock() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'Date', 'performance'] });
  onTestFinished(() => void vi.useRealTimers());
}

export const passTimeUntil = (check) =>
  until(() => {
    vi.advanceTimersByTime(100);
    return check();
  });

export const emptyChain = () => new Chain([], { seed: 1, maxStateBytes: 100 });

export const idleRole = () => ({ deadlineUs: Infinity, handle() {}, handleLinkDown() {}, flush() {} });

export const controllerOwner = () => ({
  role: 'controller',
  setup: (chain) => ({ program: 'controller', chain }),
  handleReady: vi.fn(),
  handleNote: vi.fn(),
  handleExit: vi.fn(),
});

/** A supervisor of one unit and its logger, with the rosters that a controller would get from it. */
export function supervise(options) {
  const rosters = [];
  const onFailure = vi.fn();
  const supervisor = new Supervisor({
    limits: { min: 1, max: 4, spare: 0 },
    settings: { loggers: 1, clock: 'counter', pushIdleUs: 0 },
    chain: { version: 1 },
    isReplaying: () => false,
    onFailure,
    ...options,
  });
  onTestFinished(() => supervisor.close());
  supervisor.addResident(CONTROLLER, ({ control }) => rosters.push(control));
  supervisor.fleet.addUser(CONTROLLER);
  return {
    supervisor,
    rosters,
    onFailure,
    failures: () => rosters.flatMap((roster) => roster.failures.map(({ role, node }) => `${role} ${node}`)),
    /** The ids of a ready unit and its logger, once the roster has such a pair without any of `others`. */
    pair: (...others) =>
      until(() => {
        const pairs = rosters.at(-1).units.filter(({ status, loggers }) => status === 'ready' && loggers.length === 1);
        const ids = pairs.map(({ id, loggers }) => [id, loggers[0].id]);
        const found = ids.find((pair) => !pair.some((id) => others.includes(id)));
        expect(found).toBeDefined();
        return found;
      }),
  };
}
