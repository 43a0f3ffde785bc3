import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { buildFrame } from '@snf/packet';
import { expect, it } from 'vitest';
import { rawPeer } from '../../../packages/ports/test/support/raw-peer.ts';
import { geneve, gwlbOptions, INNER, vxlan } from '../../../packages/ports/test/support/tunnel.ts';
import { until } from '../test/support/service.ts';
import { scratch } from '../test/support/snf.ts';
import { startLab } from './support/lab.ts';

const IPV4 = { peer: '100.64.0.1', targets: ['100.64.0.2', '100.64.0.3', '100.65.0.9'] };
/** The last of each is the service's only by a local route. */
const IPV6 = { peer: 'fd00::1', targets: ['fd00::2', 'fd00::3', 'fd01::9'] };
const NETWORK = [
  ['nf', 'sysctl -w net.ipv6.conf.eth0.disable_ipv6=0'],
  ['router', 'sysctl -w net.ipv6.conf.to-nf.disable_ipv6=0'],
  ['nf', 'ip address add 100.64.0.3/24 dev eth0'],
  ['nf', 'ip address add fd00::2/64 dev eth0 nodad'],
  ['nf', 'ip address add fd00::3/64 dev eth0 nodad'],
  ['nf', 'ip route add local 100.65.0.0/24 dev lo'],
  ['nf', 'ip route add local fd01::/64 dev lo'],
  ['router', 'ip address add fd00::1/64 dev to-nf nodad'],
  ['router', 'ip route add 100.65.0.0/24 via 100.64.0.2'],
  ['router', 'ip route add fd01::/64 via fd00::2'],
] as const;
const [ECT0, CE] = [2, 3];
const PASS_NF = "export default { name: 'pass', processPacket() {} };";

it('answers from the address that was targeted, with its ECN mark, when it listens on all', async ({ skip }) => {
  if (!existsSync('/proc/sys/net/ipv6')) skip('needs IPv6');
  const lab = startLab('vxlan', skip);
  for (const [role, command] of NETWORK) {
    expect(await lab.run(role, ...command.split(' '))).toMatchObject({ status: 0 });
  }
  const ingresses = ['--vxlan', '0.0.0.0:5001', '--vxlan', '[::]:5002', '--geneve', '[::]:6081', '--gwlb'];
  await lab.serve('--nf', join(scratch({ 'pass.mjs': PASS_NF }), 'pass.mjs'), ...ingresses, '--peer', IPV6.peer);
  const frame = buildFrame({ src: '2001:db8::1', dst: '2001:db8::2', payload: 'hello' });
  frame[15] = ECT0 << 4;
  const balanced = geneve(0, INNER.ipv6, gwlbOptions('11'.repeat(8), '22334455'), frame);

  for (const [toPort, { peer: from, targets }] of [
    [5001, IPV4],
    [5002, IPV4],
    [5002, IPV6],
    [6081, IPV4],
    [6081, IPV6],
  ] as const) {
    const [peer, sender] = [toPort, 0].map((port) => rawPeer(from, port, `${lab.prefix}-router`));
    const isBalancer = toPort === 6081;
    const port = isBalancer ? sender.port : toPort;
    for (const [done, address] of targets.entries()) {
      // Enough to leave as a run.
      for (let copy = 0; copy < 8; copy++) {
        sender.send(isBalancer ? balanced : vxlan(1, frame), address, { toPort, tos: CE, hasChecksum: false });
      }
      await until(() => expect(peer.heard(), `${address}:${toPort}`).toHaveLength(8 * (done + 1)));
      expect(peer.heard().slice(-8)).toMatchObject(new Array(8).fill({ address, port, tos: CE }));
    }
  }
});
