import { fragmentFrame } from '@snf/packet/internal';
import { describe, expect, it } from 'vitest';
import whitelist from '../src/whitelist/index.ts';
import { errorAbout, frame, icmp } from './frames.ts';
import { pipeline } from './pipeline.ts';

const start = (inside = whitelist.options.inside.default) =>
  pipeline({ name: 'whitelist', nf: whitelist, options: { inside } });

describe.each([
  ['192.168.0.1:5000', '198.51.100.7:53'],
  ['[fd00::1]:5000', '[2001:db8::7]:53'],
  ['[fe80::1]:5000', '[2001:db8::7]:53'],
])('whitelist between %s and %s', (host, server) => {
  const [request, reply] = [frame(host, server), frame(server, host)];

  it('passes UDP from outside only after a request, and until the flow ends', () => {
    const send = start();
    expect(send.all([reply, reply, request, reply, reply])).toEqual(['drop', 'drop', request, reply, reply]);
    expect(send(frame(server.replace(/53$/, '54'), host))).toBe('drop');
    expect(send(reply, 301e6)).toBe('drop');
  });

  it('passes other protocols', () => {
    const others = [
      frame(server, host, { protocol: 'tcp' }),
      frame(server, host, { protocol: 47 }),
      icmp(server, host),
    ];
    expect(start().all(others)).toEqual(others);
  });

  it('takes no ICMP error for a request', () => {
    const errors = [errorAbout(reply, host, server), errorAbout(request, server, host)];
    expect(start().all([reply, ...errors, reply])).toEqual(['drop', ...errors, 'drop']);
  });

  it('treats fragments as their flow, in any order', () => {
    const pieces = (src, dst) => fragmentFrame(frame(src, dst, { payload: 'fragment'.repeat(20) }), 64).reverse();
    const [send, out, back] = [start(), pieces(host, server), pieces(server, host)];
    expect(send.all(back)).toEqual(back.map(() => 'drop'));
    expect(send.all([...out, ...back])).toEqual([...out, ...back]);
    expect(start().all([out[0], back[0]])).toEqual([out[0], 'drop']);
  });
});

describe('whitelist', () => {
  it('goes by the sender when both ends or neither is inside', () => {
    const [within, without] = [frame('192.0.2.1:1', '192.0.2.2:2'), frame('10.0.0.1:1', '10.0.0.2:2')];
    expect(start(['192.0.2.0/24']).all([within, without])).toEqual([within, 'drop']);
  });

  it('names a bad network', () => {
    expect(() => start(['10.0.0.0/33'])).toThrow('whitelist: inside: "10.0.0.0/33" is not a network');
  });
});
