import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { generateWorkload } from '@snf/capture';
import { FLEET } from '@snf/core';
import { describe, expect, it, onTestFinished } from 'vitest';
import { pathOf } from '../../../packages/host/src/address.ts';
import { ANSWER_BYTES, HELLO_BYTES, hello, SECRET_BYTES } from '../../../packages/host/src/handshake.ts';
import { type Child, childrenOf, isAlive, isStopped, killAfterTest, listenersOf } from '../test/support/processes.ts';
import { scratch, snf, startSnf } from '../test/support/snf.ts';
import { MOVE_EVERY_PACKET, outcomeOf, outputFlags, WITNESS_NF } from './support/outcome.ts';
import { waitFor } from './support/wait.ts';

const UNITS = 3;
const CAPTURE = Buffer.concat(
  Array.from(generateWorkload({ packets: 2000, flows: 50, sizeBytes: 100 }), (chunk) => Buffer.from(chunk)),
);
const HALF = CAPTURE.length >> 1;

/** Starts a run that waits for the rest of its input, and returns when all its children listen. */
async function startHeldRun(nf = WITNESS_NF, input = CAPTURE.subarray(0, HALF)) {
  const cwd = scratch({ 'nf.mjs': nf });
  const limits = ['--set', `units.max=${UNITS}`, '--set', 'units.spare=0'];
  const args = ['run', '-', '--nf', './nf.mjs,nat', ...MOVE_EVERY_PACKET, ...limits];
  const run = startSnf([...args, ...outputFlags('held')], { cwd, input, keepStdin: true });
  const pid = run.child.pid as number;
  const children = await waitFor('the children to listen', () => {
    if (run.child.exitCode !== null) throw new Error(`snf ended early: ${run.stderrSoFar()}`);
    const listening = childrenOf(pid).filter((child) => child.role && listenersOf(child.pid).length > 0);
    return listening.length >= 2 * UNITS && listening;
  });
  killAfterTest(children);
  return { ...run, cwd, args, pid, children };
}

async function stop(pid: number) {
  process.kill(pid, 'SIGSTOP');
  await waitFor(`${pid} to stop`, () => isStopped(pid));
}

async function expectAllToDieWith(pid: number, children: Child[]) {
  expect(children.filter(isAlive)).toEqual(children);
  process.kill(pid, 'SIGKILL');
  await expect.poll(() => children.filter(isAlive), { timeout: 10_000 }).toEqual([]);
}

/** Sends these bytes, keeps its own end open, and returns how many came back before the other end hung up. */
async function bytesAnswered(name: string, greeting: Buffer) {
  const socket = connect(pathOf(name));
  onTestFinished(() => void socket.destroy());
  let hasConnected = false;
  socket.on('error', () => {}).resume();
  socket.on('connect', () => {
    hasConnected = true;
    socket.write(greeting);
  });
  await waitFor(`${name} to hang up`, () => socket.closed, 15_000);
  expect(hasConnected).toBe(true);
  return socket.bytesRead;
}

describe.skipIf(process.platform !== 'linux')("snf's children", () => {
  it('show their roles, listen on no network, and are gone when the run ends', async () => {
    const { pid, child, children, done } = await startHeldRun();
    expect(childrenOf(pid, 'unit')).toHaveLength(UNITS);
    expect(childrenOf(pid, 'logger')).toHaveLength(UNITS);
    expect(childrenOf(pid)).toHaveLength(2 * UNITS);
    for (const listener of [pid, ...children.map((each) => each.pid)]) {
      expect(listenersOf(listener)).toEqual([expect.stringMatching(/^@snf-/)]);
    }
    child.stdin.end(CAPTURE.subarray(HALF));
    expect((await done).status).toBe(0);
    expect(children.filter(isAlive)).toEqual([]);
  });

  it('drop a peer that lacks the secret, and the run is unharmed', async () => {
    const { pid, child, children, done, cwd, args } = await startHeldRun();
    for (const listener of [{ pid, id: FLEET }, ...children]) {
      // Each hello names the right process, so that the secret is its only fault.
      for (const name of listenersOf(listener.pid)) {
        expect(await bytesAnswered(name, hello(99, listener.id, randomBytes(SECRET_BYTES)))).toBe(ANSWER_BYTES);
        expect(await bytesAnswered(name, Buffer.alloc(4 * HELLO_BYTES, 'not a hello '))).toBe(ANSWER_BYTES);
      }
    }
    expect(children.filter(isAlive)).toEqual(children);
    child.stdin.end(CAPTURE.subarray(HALF));
    const held = await done;
    const inline = await snf([...args, '--engine', 'inline', ...outputFlags('inline')], { cwd, input: CAPTURE });
    expect(outcomeOf(held, cwd, 'held')).toEqual(outcomeOf(inline, cwd, 'inline'));
    expect(held.json()).toMatchObject({ packets: { in: 2000 }, recoveries: [] });
  });

  it("are gone after snf's SIGKILL", async () => {
    const { pid, children } = await startHeldRun();
    await expectAllToDieWith(pid, children);
  });

  // In these two snf is stopped first, or it would itself kill the silent child.
  it("are gone after snf's SIGKILL even when stopped", async () => {
    const { pid, children } = await startHeldRun();
    await stop(pid);
    for (const child of children) await stop(child.pid);
    await expectAllToDieWith(pid, children);
  });

  it("are gone after snf's SIGKILL even when an NF never returns", async () => {
    const endless = `
      import { writeFileSync } from 'node:fs';
      export default {
        name: 'endless',
        processPacket() {
          writeFileSync('stuck', '');
          for (;;);
        },
      };`;
    const PCAP_HEADER_BYTES = 24;
    const { pid, child, children, cwd } = await startHeldRun(endless, CAPTURE.subarray(0, PCAP_HEADER_BYTES));
    child.stdin.end(CAPTURE.subarray(PCAP_HEADER_BYTES));
    await waitFor('the NF to hang', () => existsSync(join(cwd, 'stuck')));
    await stop(pid);
    await expectAllToDieWith(pid, children);
  });
});
