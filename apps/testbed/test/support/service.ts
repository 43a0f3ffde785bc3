import { buildFrame } from '@snf/packet';
import { expect, vi } from 'vitest';
import { udpPeer, vxlan } from '../../../../packages/ports/test/support/tunnel.ts';
import { killTogether } from './processes.ts';
import { startSnf } from './snf.ts';

export const until = (check) => vi.waitFor(check, { timeout: 30_000, interval: 10 });

export function jsonLines(text: string) {
  return text
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
}

/** `snf serve`, or `snf platform`, on loopback, ready, with a VXLAN peer at 127.0.0.2. */
export async function startService(cwd: string, args: string[], command = 'serve') {
  const peer = await udpPeer('127.0.0.2');
  const places = ['--vxlan', `127.0.0.1:${peer.port}`, '--peer', '127.0.0.2', '--admin', '127.0.0.1:0'];
  const run = startSnf([command, ...places, ...args], { cwd });
  const logged = (start: string, count = 1) =>
    until(() => {
      const lines = jsonLines(run.stderrSoFar().replace(/^(?!\{).*\n/gm, '')).filter(({ msg }) =>
        msg.startsWith(start),
      );
      expect(lines.length, run.stderrSoFar()).toBeGreaterThanOrEqual(count);
      return lines[count - 1];
    });
  const { admin } = await logged('ready');
  const get = (path: string) => fetch(`http://${admin}${path}`);
  const send = (vni: number, srcPort: number, payload = 'hello') => {
    const frame = buildFrame({ src: '10.0.0.1', dst: '192.0.2.1', srcPort, dstPort: 53, payload });
    peer.socket.send(vxlan(vni, frame), peer.port, '127.0.0.1');
    return frame.length;
  };
  const status = async () => (await get('/status')).json();
  /** Its processes that `picks` is true of, given each of them and the units in use. */
  const processes = async (picks = (_process, _units) => true) => {
    const { processes: all, units } = await status();
    return all.filter((each) => picks(each, units)).map(({ place }) => ({ pid: Number(place) }));
  };
  return {
    ...run,
    peer,
    admin,
    logged,
    get,
    send,
    status,
    processes,
    kill: async (picks) => killTogether(await processes(picks)),
    replies: (count: number) => until(() => expect(peer.heard).toHaveLength(count)),
  };
}
