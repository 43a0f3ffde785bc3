import { buildIpPacket } from '@snf/packet';
import { fragmentFrame } from '@snf/packet/internal';
import { describe, expect, it } from 'vitest';
import { TUNNELS, wrap } from '../../packet/test/tunnels.ts';
import { defineNf } from '../src/index.ts';
import { testChain, testNf } from '../src/testing/index.ts';

const ask = buildIpPacket({ src: '10.0.0.1', dst: '10.0.0.2', srcPort: 1, dstPort: 2, payload: 'x'.repeat(400) });
const answer = buildIpPacket({ src: '10.0.0.2', dst: '10.0.0.1', srcPort: 2, dstPort: 1 });

const counter = defineNf({
  name: 'counter',
  insideTunnels: true,
  processPacket(_packet, ctx) {
    ctx.put('count', (ctx.get('count') ?? 0) + 1);
    ctx.emit(`${ctx.get('count')} ${ctx.direction} to ${ctx.flow.dstPort}`);
  },
});
const other = defineNf({ name: 'other', processPacket: () => 'forward' });
const seen = (frames: Uint8Array[], run = testNf(counter)) => frames.map((frame) => run.send(frame).events[0].data);
const KEYED = ['greWithAll', 'greEthernet', 'vxlan', 'geneve', 'geneveEthernet'];

describe('flows in tunnels', () => {
  it('are opened by the setting, or else by all NFs', () => {
    const portIn = (nfs, tunnels?) =>
      seen(
        [wrap(ask, ['vxlan'])],
        testChain(
          nfs.map((use) => ({ use })),
          { tunnels },
        ),
      )[0];
    expect(portIn([counter])).toBe('1 forward to 2');
    expect(portIn([counter], 'closed')).toBe('1 forward to 4789');
    expect(portIn([counter, other])).toBe('1 forward to 4789');
    expect(portIn([counter, other], 'open')).toBe('1 forward to 2');
  });

  it.each(Object.keys(TUNNELS))('have both directions in %s', (name) => {
    const back = { back: true, srcPort: 60000, id: KEYED.includes(name) ? 7 : 8 };
    expect(seen([wrap(ask, [name]), wrap(answer, [name], back)])).toEqual(['1 forward to 2', '2 reverse to 2']);
  });

  it.each(KEYED)('of two ids of %s never meet, nor meet plain ones', (name) => {
    for (const names of [[name], [name, 'vxlan'], ['gtp', name]]) {
      const frames = [
        wrap(ask, names, { id: 0 }),
        wrap(answer, names, { id: 8 }),
        wrap(answer, []),
        wrap(ask, names, { id: 9 }),
      ];
      expect(seen(frames).map((line) => line[0])).toEqual(['1', '1', '1', '1']);
    }
  });

  it.each(Object.keys(TUNNELS))('take in the fragments of %s', (name) => {
    for (const ipv6 of [false, true]) {
      const frame = wrap(ask, [name], { ipv6 });
      expect(seen([frame, ...fragmentFrame(frame, 320)])).toEqual([1, 2, 3].map((count) => `${count} forward to 2`));
    }
  });

  it.each([0, 5])('join a reply on another VLAN than %i, within their own VNI', (vlan) => {
    const ways = [{ vlan }, { vlan: 6, id: 8 }, { vlan: 0, id: 9 }, { vlan: 5 - vlan }];
    const frames = ways.map((way, index) => wrap(index === 0 ? ask : answer, ['vxlan'], way));
    expect(seen(frames).map((line) => line[0])).toEqual(['1', '1', '1', '2']);
  });

  it('get their rejections back through the tunnel', () => {
    const run = testNf(defineNf({ name: 'no', insideTunnels: true, processPacket: () => 'reject' }));
    const [{ packet }] = run.send(wrap(ask, ['vxlan'])).sent;
    expect([packet.icmpType, packet.dstIp, packet.outer.dstIp, packet.outer.dstPort]).toEqual([
      3,
      '10.0.0.1',
      '198.51.100.1',
      4789,
    ]);
  });
});
