import { buildFrame } from '@snf/packet';
import { expect, test } from 'vitest';
import { vxlan } from '../../../packages/ports/test/support/tunnel.ts';
import { IS_LINUX } from './support/platform.ts';
import { startService, until } from './support/service.ts';
import { scratch } from './support/snf.ts';

const IP_AT = 14;
const TUNNELLED_IP_AT = 8 + IP_AT;
const FRAGMENT_FIELDS = { whole: 0, head: 0x2000, tail: 2 };

function reply(kind: keyof typeof FRAGMENT_FIELDS, ipId: number) {
  const ends = { src: '192.0.2.1', srcPort: 53, dst: '203.0.113.1', dstPort: 5000 };
  const frame = Buffer.from(buildFrame({ ...ends, ipId, payload: new Uint8Array(8) }));
  frame.writeUInt16BE(FRAGMENT_FIELDS[kind], IP_AT + 6);
  return frame;
}

test.runIf(IS_LINUX)('a service translates a fragment that comes early, and refuses a broken packet', async () => {
  const nat = { use: 'nat', inside: ['10.0.0.0/8'], public: ['203.0.113.1'], ports: '5000-5000' };
  const service = await startService(scratch({ 'snf.json': JSON.stringify({ nf: [nat] }) }), [
    '-c',
    'snf.json',
    '--json',
  ]);
  const { socket, port, heard } = service.peer;
  const send = (frame: Uint8Array) => socket.send(vxlan(1, frame), port, '127.0.0.1');
  service.send(1, 40_000);
  await service.replies(1);
  send(reply('tail', 7));
  send(reply('whole', 8));
  await service.replies(2);
  send(reply('head', 7));
  await service.replies(4);
  const arrivals = heard.slice(1).map(({ bytes }) => bytes.subarray(TUNNELLED_IP_AT));
  expect(arrivals.map((ip) => [ip.readUInt16BE(6), ip.subarray(16, 20).join('.')])).toEqual(
    [FRAGMENT_FIELDS.whole, FRAGMENT_FIELDS.tail, FRAGMENT_FIELDS.head].map((field) => [field, '10.0.0.1']),
  );

  send(reply('tail', 9));
  send(reply('whole', 10).subarray(0, IP_AT + 10));
  await until(async () => {
    const metrics = await (await service.get('/metrics')).text();
    expect(metrics).toContain('snf_packet_causes_total{cause="malformed"} 1');
    expect(metrics).toContain('snf_packets_in_total 6');
  });
});
