import { buildIpPacket, TcpFlag } from '@snf/packet';
import { fragmentFrame } from '@snf/packet/internal';
import { testChain } from '@snf/runtime/testing';
import { describe, expect, it } from 'vitest';
import { wrap } from '../../packet/test/tunnels.ts';
import ids from '../src/index.ts';

const segment = (tcpSeq: number, payload: string, tcpFlags: number = TcpFlag.ack) =>
  buildIpPacket({
    src: '10.0.0.1',
    dst: '10.0.0.2',
    protocol: 'tcp',
    srcPort: 40000,
    dstPort: 80,
    tcpSeq,
    tcpFlags,
    payload,
  });
const SEGMENTS = [segment(1, 'NE'), segment(3, `EDLE${'x'.repeat(400)}HAY`), segment(410, 'STACK')];

function results(rules: string[], frames: Uint8Array[], tunnels?: 'closed') {
  const text = rules.map((rule, index) => rule.replace(/\)$/, ` sid:${index + 1};)`)).join('\n');
  const run = testChain([{ use: ids, rules: [text] }], { tunnels });
  const sent = frames.map((frame) => run.send(frame));
  const events = [...sent.flatMap((each) => each.events), ...run.end()];
  return {
    alerts: events.map(({ data }) => `${data.alert.signature_id} ${data.src_ip}`),
    verdicts: sent.map(({ verdict }) => verdict),
  };
}

const inside = (name: string) => SEGMENTS.map((ip) => wrap(ip, [name]));

describe('the IDS in tunnels', () => {
  it('shows the outer header to the rules that only it can meet', () => {
    const rules = [
      'alert ip any any -> any any (ip_proto:47;)',
      'alert ip any any -> any any (content:"STACK";)',
      'alert ip 198.51.100.1 any -> any any (msg:"end";)',
      'alert ip any any -> any any (msg:"all";)',
      'alert ip any any -> any any (ip_proto:47; content:"STACK";)',
    ];
    const { alerts } = results(rules, inside('gre'));
    expect([...new Set(alerts)].sort()).toEqual(['1 198.51.100.1', '2 10.0.0.1', '3 198.51.100.1', '4 10.0.0.1']);
    expect(alerts.filter((alert) => alert[0] !== '1')).toHaveLength(3);
  });

  it("matches a tunnel's own header", () => {
    const rule = 'alert udp any any -> any 2152 (content:"|30 ff|"; depth:2;)';
    expect(results([rule], inside('gtp')).alerts).toHaveLength(3);
  });

  it('drops for the outer header, and passes no inner packet for it', () => {
    const needle = 'alert tcp any any -> any any (content:"NEEDLE";)';
    const outer = 'ip 198.51.100.1 any -> any any (msg:"m";)';
    expect(results([`drop ${outer}`], inside('vxlan')).verdicts).toEqual(['drop', 'drop', 'drop']);
    expect(results([`pass ${outer}`, needle], inside('vxlan')).alerts).toEqual(['2 10.0.0.1']);
  });

  it.each(['gtp', 'vxlan', 'greWithAll', 'ipInIp'])('keeps the stream whole across fragments of %s', (name) => {
    const rules = ['NEEDLE', 'HAYSTACK'].map((text) => `alert tcp any any -> any any (content:"${text}";)`);
    const frames = inside(name).flatMap((frame) => fragmentFrame(frame, 200));
    expect(results(rules, frames).alerts).toEqual(['1 10.0.0.1', '2 10.0.0.1']);
    expect(results(rules, frames, 'closed').alerts).toEqual([]);
  });
});
