import { spawn } from 'node:child_process';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ProcessActivity } from '../src/process-activity.ts';
import { Starts } from '../src/starts.ts';

/** Runs one start after another, each silent for this long, and gives when and why each was given up. */
function watch(isActive, silences, hasSpoken = false) {
  const starts = new Starts({ isActive });
  let nowUs = 0;
  return silences.map((seconds, id) => {
    const sinceUs = nowUs;
    starts.add(id, nowUs);
    if (hasSpoken) starts.heard(id, nowUs);
    while (nowUs < sinceUs + seconds * 1e6) {
      nowUs += 200_000;
      const [failed] = starts.pollFailed(nowUs);
      if (failed) return `${(nowUs - sinceUs) / 1e6} ${failed.cause}`;
    }
    starts.handleReady(id);
    return 'ready';
  });
}

test('a start gets its time while it is at work, or cannot be seen', () => {
  for (const isActive of [() => true, undefined])
    expect(watch(isActive, [100, 200])).toEqual(['ready', '120.2 it was not ready after 120 s']);
});

test('a start that stands still is given up, but where all do, they get through', () => {
  const froze = (seconds) => `${seconds} it froze while it started`;
  expect(watch(undefined, [9], true)).toEqual([froze(1.6)]);
  expect(watch(() => false, [4, 4, 4, 4, 0.2, 4])).toEqual([
    froze(1.6),
    froze(3),
    'ready',
    'ready',
    'ready',
    froze(1.6),
  ]);
});

test.runIf(process.platform === 'linux')('a process that computes is at work, and a stopped one is not', async () => {
  const child = spawn('sh', ['-c', 'while :; do :; done']);
  onTestFinished(() => void child.kill('SIGKILL'));
  const activity = new ProcessActivity(child.pid);
  activity.poll();
  await vi.waitFor(() => expect(activity.poll()).toBe(true), 30_000);
  child.kill('SIGSTOP');
  await vi.waitFor(() => expect(activity.poll()).toBe(false), 30_000);
});
