import { createHash, randomBytes } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { buildFrame } from '@snf/packet';
import type { ServiceStatus } from '@snf/service';
import { expect, it } from 'vitest';
import { udpPeer, vxlan } from '../../../packages/ports/test/support/tunnel.ts';
import { childrenOf, isAlive } from '../test/support/processes.ts';
import { startService, until } from '../test/support/service.ts';
import { scratch } from '../test/support/snf.ts';
import { BACKENDS, CLIENT, curl, NAT, PUBLIC, startLab } from './support/lab.ts';

const BURST_BYTES = 2_000_000;
const FAULTS = [
  ['controller', 'SIGKILL'],
  ['controller', 'SIGKILL'],
  ['manager', 'SIGKILL'],
  ['controller', 'SIGSTOP'],
] as const;

const sha256 = (bytes: Uint8Array) => createHash('sha256').update(bytes).digest('hex');
const configFolder = () => scratch({ 'snf.json': JSON.stringify({ nf: [NAT] }) });
const acting = ({ processes }: ServiceStatus, wanted: string) =>
  processes.filter(({ role, isLeader }) => role === wanted && (role === 'manager' || isLeader));

it.for(['vxlan', 'tun'] as const)(
  'keeps a download through nat over %s on its public port, as controllers and the manager die',
  async (mode, { skip }) => {
    const lab = startLab(mode, skip);
    const [service, server] = await Promise.all([lab.serve('-c', join(configFolder(), 'snf.json')), lab.webServer()]);
    const received = join(scratch(), 'received');
    const download = lab.start('client', ...curl(`http://${BACKENDS[0]}/download`, 100), '--no-buffer', '-o', received);
    const receivedBytes = () => statSync(received, { throwIfNoEntry: false })?.size ?? 0;
    const peersOfServer = async () =>
      (await lab.run('server', 'ss', '-Htn', 'state', 'established')).stdout.match(/\S+(?= *$)/gm);

    // The server sends only what it is handed, so each fault falls inside the download on any machine.
    const body = randomBytes((FAULTS.length + 1) * BURST_BYTES);
    let handedBytes = 0;
    function burst() {
      server.child.stdin.write(body.subarray(handedBytes, handedBytes + BURST_BYTES));
      handedBytes += BURST_BYTES;
      return service.until(`byte ${handedBytes}`, () => receivedBytes() === handedBytes);
    }
    await burst();
    const peers = await peersOfServer();
    expect(peers).toEqual([expect.stringContaining(`${PUBLIC}:`)]);

    for (const [role, signal] of FAULTS) {
      const [{ id }] = acting(await service.status(), role);
      const [victim] = childrenOf(service.program.child.pid as number, role).filter((child) => child.id === id);
      const arrived = burst();
      process.kill(victim.pid, signal);
      await arrived;
      await service.until(`another ${role}`, (status) => acting(status, role).some((each) => each.id !== id));
      expect(isAlive(victim)).toBe(false);
      expect(await peersOfServer()).toEqual(peers);
    }

    const { counters, liveFlows } = await service.status();
    expect(counters).toMatchObject({ flows: 1, flowsReset: 0, recoveries: { controller: 3, unit: 0, logger: 0 } });
    expect(liveFlows).toBe(1);
    server.child.stdin.end();
    const { status, stderr } = await download.done;
    expect(status, stderr).toBe(0);
    expect(sha256(readFileSync(received))).toBe(sha256(body));
  },
);

it('gives two ingress points disjoint ports, which each flow keeps through a takeover', async () => {
  const FLOWS = 100;
  const UDP_SOURCE_PORT_AT = 8 + 14 + 20;
  const second = await udpPeer('127.0.0.2');
  const service = await startService(configFolder(), ['-c', 'snf.json', '--vxlan', `127.0.0.1:${second.port}`]);

  /** The public port of each flow, by inside port. */
  async function publicPorts(peer: typeof second, insidePorts: number[]) {
    peer.heard.length = 0;
    for (const srcPort of insidePorts) {
      const frame = buildFrame({ src: CLIENT, dst: BACKENDS[0], srcPort, dstPort: 53, payload: `${srcPort}` });
      peer.socket.send(vxlan(1, frame), peer.port, '127.0.0.1');
    }
    await until(() => expect(peer.heard).toHaveLength(insidePorts.length));
    return Object.fromEntries(
      peer.heard.map(({ bytes }) => [
        bytes.subarray(UDP_SOURCE_PORT_AT + 8).toString(),
        bytes.readUInt16BE(UDP_SOURCE_PORT_AT),
      ]),
    );
  }
  const atBoth = (ports: number[]) => Promise.all([service.peer, second].map((peer) => publicPorts(peer, ports)));
  const distinct = (maps: object[]) => new Set(maps.flatMap((map) => Object.values(map))).size;

  const inside = Array.from({ length: FLOWS }, (_, flow) => 20_000 + flow);
  const before = await atBoth(inside);
  expect(distinct(before)).toBe(2 * FLOWS);

  const leaders = acting(await service.status(), 'controller');
  expect(leaders).toHaveLength(2);
  for (const { place } of leaders) process.kill(Number(place), 'SIGKILL');
  await service.logged('took over', 2);
  // New flows first and the old ones backwards: a pool that started afresh would hand out other ports.
  const fresh = await atBoth(inside.map((port) => port + FLOWS));
  expect(await atBoth(inside.toReversed())).toEqual(before);
  expect(distinct([...before, ...fresh])).toBe(4 * FLOWS);
});
