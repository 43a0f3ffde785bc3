import { cpSync, existsSync, readdirSync, readFileSync, renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { IS_LINUX } from '../test/support/platform.ts';
import { signalAll } from '../test/support/processes.ts';
import { jsonLines, startService, until } from '../test/support/service.ts';
import { scratch, snf } from '../test/support/snf.ts';
import { STORED } from '../test/support/state.ts';

/** Writes its count of the flow's packets into the TTL. The payload "grow" gives the flow 300 KB of state. */
const COUNTER = `export default {
  name: 'counter',
  processPacket(packet, ctx) {
    ctx.put('seen', (ctx.get('seen') ?? 0) + 1);
    if (packet.payload.length === 4) ctx.put('ballast', new Uint8Array(300_000));
    packet.ttl = ctx.get('seen');
  },
  endFlow: (ctx, reason) => ctx.emit({ reason }),
};`;
const CHAIN = ['--nf', './counter.mjs', '--nf', 'nat'];

function project() {
  const cwd = scratch({ 'counter.mjs': COUNTER, 'other.mjs': 'export default { name: "other", processPacket() {} };' });
  const state = join(cwd, 'state');
  const saved = () => JSON.parse(readFileSync(join(state, 'snf-state.json'), 'utf8')).ingresses[0];
  async function start(flags = CHAIN) {
    const service = await startService(cwd, [...flags, '--state', 'state', '--events', 'events.jsonl']);
    /** Sends a packet of that flow, and gives its count and public port. The NAT gives such low ports its own in turn. */
    async function ask(srcPort: number, payload?: string) {
      const count = service.peer.heard.length + 1;
      service.send(7, srcPort, payload);
      await new Promise((resolve) => service.peer.socket.once('message', resolve));
      const { bytes } = service.peer.heard[count - 1];
      return [bytes[8 + 22], bytes.readUInt16BE(8 + 34)];
    }
    function stop(signal: NodeJS.Signals) {
      service.child.kill(signal);
      return service.done;
    }
    return { ...service, ask, stop };
  }
  return { cwd, state, saved, start, events: () => jsonLines(readFileSync(join(cwd, 'events.jsonl'), 'utf8')) };
}

describe.runIf(IS_LINUX)('snf serve --state', () => {
  test('resumes a folder of format 1, and what a drain saved, on other units and under another chain', async () => {
    const { cwd, state, start, events } = project();
    cpSync(STORED, state, { recursive: true });
    const first = await start([...CHAIN, '--set', 'units.min=2']);
    expect([await first.ask(1), await first.ask(3), await first.ask(4)]).toEqual([
      [3, 1026],
      [2, 1024],
      [1, 1027],
    ]);
    const rival = await snf(['serve', ...CHAIN, '--vxlan', '127.0.0.1:9', '--peer', '127.0.0.2', '--state', 'state'], {
      cwd,
    });
    expect(rival.status).toBe(2);
    expect(rival.stderr).toMatch(/^.*--state state: it is locked by another snf serve.*\n$/);
    expect((await first.stop('SIGTERM')).status).toBe(0);

    const second = await start(['--nf', './other.mjs', '--nf', 'nat', '--nf', './counter.mjs']);
    expect(await second.logged('resumed')).toMatchObject({ flows: 4 });
    expect([await second.ask(4), await second.ask(2), await second.ask(1)]).toEqual([
      [2, 1027],
      [2, 1025],
      [4, 1026],
    ]);
    // As systemd stops a service.
    signalAll(await second.processes(), 'SIGTERM');
    expect((await second.stop('SIGTERM')).status).toBe(0);
    expect(events()).toEqual([]);

    const third = await start(['--nf', './counter.mjs']);
    expect(await third.logged('some saved flows could not be resumed')).toMatchObject({ flows: 4 });
  });

  test('keeps its flows through a takeover, the death of all that held them, and SIGKILL', async () => {
    const { saved, start } = project();
    const first = await start();
    await first.ask(2);
    await first.kill(({ isLeader }) => isLeader);
    await first.logged('took over');
    await first.ask(1);
    await until(() => expect(saved().flows).toBe(2));
    await first.kill(({ role }) => role !== 'manager');
    expect(await first.logged('flows that no logger held')).toMatchObject({ flows: 2 });
    await first.logged('took over', 2);
    await first.ask(3);
    await until(() => expect(saved().flows).toBe(3));
    await first.stop('SIGKILL');

    const second = await start();
    expect([await second.ask(3), await second.ask(1), await second.ask(2)]).toEqual([
      [2, 1026],
      [2, 1025],
      [2, 1024],
    ]);
  });

  test('goes on when it cannot write, keeps its folder small, and lets ended flows go', async () => {
    const { state, saved, start, events } = project();
    const service = await start([...CHAIN, '--set', 'flows.idleTimeout=4s']);
    await until(() => expect(saved().journals).toHaveLength(1));
    const [{ name }] = saved().journals;
    renameSync(state, `${state}.away`);
    for (let port = 1; port <= 4; port++) await service.ask(port, 'grow');
    await service.logged('a checkpoint failed');
    await service.ask(5);
    renameSync(`${state}.away`, state);
    await service.logged('checkpoints are written again');
    await until(() => expect(existsSync(join(state, name))).toBe(false));
    await until(() => expect(events()).toHaveLength(5));
    await until(() => expect(saved().flows).toBe(0));
    for (const file of readdirSync(state)) expect(statSync(join(state, file)).mode & 0o077).toBe(0);
    await service.stop('SIGKILL');
    expect(await (await start()).logged('resumed')).toMatchObject({ flows: 0 });
  });
});
