import { Refusal } from '@snf/flows';
import { buildFrame, TcpFlag } from '@snf/packet';
import { fragmentFrame } from '@snf/packet/internal';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { errorAbout, frame, icmp, ip, sourceOf } from './frames.ts';
import { HOST, link, natWith, PUBLIC, SECOND_US, SERVER } from './nat-support.ts';
import { parsed, pipeline } from './pipeline.ts';

describe('nat', () => {
  it('translates a request out and its reply back', () => {
    fc.assert(
      fc.property(
        fc.constantFrom('tcp', 'udp'),
        fc.uint8Array(),
        fc.integer({ min: 6000, max: 65535 }),
        (protocol, payload, hostPort) => {
          const send = natWith();
          const [host, more] = [`192.168.3.4:${hostPort}`, { protocol, payload }];
          expect(send(frame(host, SERVER, more))).toEqual(frame(PUBLIC, SERVER, more));
          expect(send(frame(SERVER, PUBLIC, more))).toEqual(frame(SERVER, host, more));
        },
      ),
    );
  });

  it('drops packets to an unmapped port, which take no port', () => {
    const send = natWith({ ports: 5000 });
    expect(send(frame('198.51.100.9:1', '203.0.113.1:5001'))).toBe('drop');
    expect(send(frame('10.0.0.2:1', '203.0.113.1:5001'))).toBe('drop');
    expect(send(frame(HOST, SERVER))).toEqual(frame(PUBLIC, SERVER));
  });

  it('translates a packet to a mapped port back, whoever sends it', () => {
    const send = natWith();
    const peer = '192.0.2.9:7';
    send(frame(HOST, SERVER));
    expect(send(frame(peer, PUBLIC))).toEqual(frame(peer, HOST));
    expect(send(frame(HOST, peer))).toEqual(frame(PUBLIC, peer));
  });

  it('turns a packet from inside to a mapped port around', () => {
    const send = natWith();
    const [neighbour, itsPublic] = ['10.0.0.2:7', '203.0.113.1:5001'];
    send(frame(HOST, SERVER));
    expect(send(frame(neighbour, PUBLIC))).toEqual(frame(itsPublic, HOST));
    expect(send(frame(HOST, itsPublic))).toEqual(frame(PUBLIC, neighbour));
  });

  it('shows a capture from behind the NAT as the outside link would, whichever end spoke first', () => {
    const out = [frame(HOST, SERVER), frame(PUBLIC, SERVER)];
    const back = [frame(SERVER, HOST), frame(SERVER, PUBLIC)];
    for (const order of [
      [out, back],
      [back, out],
    ]) {
      const send = natWith();
      for (const [input, output] of order) expect(send(input)).toEqual(output);
    }
  });

  it('leaves an absent UDP checksum absent', () => {
    const unsummed = (src) => frame(src, SERVER).fill(0, 40, 42);
    expect(natWith()(unsummed(HOST))).toEqual(unsummed(PUBLIC));
  });

  it('gives each endpoint its own port, and the same one towards every destination', () => {
    const send = natWith();
    expect(sourceOf(send(frame(HOST, SERVER)))).toBe(PUBLIC);
    expect(sourceOf(send(frame('10.0.0.2:40000', SERVER)))).toBe('203.0.113.1:5001');
    expect(sourceOf(send(frame(HOST, '192.0.2.9:53')))).toBe(PUBLIC);
  });

  it('spreads hosts over the public addresses, and keeps each on one', () => {
    const send = natWith({ public: ['203.0.113.8/31', '203.0.113.20'], ports: '1024-65535' });
    const used = Array.from({ length: 40 }, (_, host) => {
      const addresses = [1, 2, 3].map((hostPort) => ip(sourceOf(send(frame(`10.0.0.${host}:${hostPort}`, SERVER)))));
      expect(new Set(addresses).size).toBe(1);
      return addresses[0];
    });
    expect(new Set(used)).toEqual(new Set(['203.0.113.8', '203.0.113.9', '203.0.113.20']));
  });

  it('refuses new endpoints while the pool is empty', () => {
    const send = natWith({ ports: 5000 });
    const other = frame('10.0.0.2:1', SERVER);
    send(frame(HOST, SERVER));
    expect(send(other)).toBe(Refusal.poolEmpty);
    expect(sourceOf(send(frame(HOST, SERVER)))).toBe(PUBLIC);
    expect(send(other, 299 * SECOND_US)).toBe(Refusal.poolEmpty);
    expect(sourceOf(send(other, 301 * SECOND_US))).toBe(PUBLIC);
  });

  it('keeps an established TCP connection far longer than one that is opening', () => {
    const tcp = (src, dst, tcpFlags) => frame(src, dst, { protocol: 'tcp', tcpFlags });
    const [opening, open] = [natWith(), natWith()];
    for (const send of [opening, open]) send(tcp(HOST, SERVER, TcpFlag.syn));
    open(tcp(SERVER, PUBLIC, TcpFlag.syn | TcpFlag.ack));
    open(tcp(HOST, SERVER, TcpFlag.ack));
    expect(opening(tcp(SERVER, PUBLIC, TcpFlag.ack), 241 * SECOND_US)).toBe('drop');
    expect(open(tcp(SERVER, PUBLIC, TcpFlag.ack), 7400 * SECOND_US)).toEqual(tcp(SERVER, HOST, TcpFlag.ack));
  });

  it('translates fragments both ways', () => {
    const send = natWith();
    const pieces = (src, dst) => fragmentFrame(frame(src, dst, { payload: 'fragment'.repeat(20) }), 64);
    expect(pieces(HOST, SERVER).map((piece) => send(piece))).toEqual(pieces(PUBLIC, SERVER));
    expect(pieces(SERVER, PUBLIC).map((piece) => send(piece))).toEqual(pieces(SERVER, HOST));
  });

  it('translates the identifier of an echo from inside, but not of one from outside', () => {
    const send = natWith();
    const echo = (src, dst, icmpType, icmpId) => icmp(src, dst, { icmpType, icmpId });
    expect(send(echo(HOST, SERVER, 8, 77))).toEqual(echo(PUBLIC, SERVER, 8, 5000));
    expect(send(echo(SERVER, PUBLIC, 0, 5000))).toEqual(echo(SERVER, HOST, 0, 77));
    expect(send(echo(SERVER, HOST, 8, 9))).toEqual(echo(SERVER, PUBLIC, 8, 9));
    expect(send(echo(HOST, SERVER, 0, 9))).toEqual(echo(PUBLIC, SERVER, 0, 9));
  });

  it('translates only the address of a protocol without ports', () => {
    const gre = { protocol: 47, payload: 'tunnelled' };
    const send = natWith();
    expect(send(frame(HOST, SERVER, gre))).toEqual(frame(PUBLIC, SERVER, gre));
    expect(send(frame(SERVER, PUBLIC, gre))).toEqual(frame(SERVER, HOST, gre));
  });

  describe.each([
    ['tcp', 28],
    ['tcp', 40],
    ['udp', 28],
  ])('an ICMP error that quotes %s in %i bytes', (protocol, quotedBytes) => {
    const error = (from, to, src, dst) => errorAbout(frame(from, to, { protocol }), src, dst, quotedBytes);
    const opened = () => {
      const send = natWith();
      send(frame(HOST, SERVER, { protocol }));
      return send;
    };

    it.each([SERVER, '192.0.2.254'])('reaches the host from %s', (sender) => {
      expect(opened()(error(PUBLIC, SERVER, sender, PUBLIC))).toEqual(error(HOST, SERVER, sender, HOST));
    });

    it.each([HOST, '10.0.0.254'])('leaves %s with the public address', (sender) => {
      expect(opened()(error(SERVER, HOST, sender, SERVER))).toEqual(error(SERVER, PUBLIC, PUBLIC, SERVER));
    });

    it('gets the public address when it was captured behind the NAT', () => {
      const router = '192.0.2.254';
      expect(opened()(error(HOST, SERVER, router, HOST))).toEqual(error(PUBLIC, SERVER, router, PUBLIC));
    });

    it('is dropped when it quotes no mapping', () => {
      expect(natWith()(error(PUBLIC, SERVER, SERVER, PUBLIC))).toBe('drop');
    });

    it('shows no inside address when its flow is unknown', () => {
      const out = parsed(natWith()(error(SERVER, HOST, HOST, SERVER)));
      expect([out.srcIp, out.quoted.srcIp, out.quoted.dstIp]).toEqual([ip(PUBLIC), ip(SERVER), ip(PUBLIC)]);
    });
  });

  it.each([
    ['10.0.0.1', '172.16.0.1'],
    ['192.0.2.1', '198.51.100.7'],
    ['10.0.0.1', '224.0.0.251'],
    ['10.0.0.1', '255.255.255.255'],
    ['0.0.0.0', '10.0.0.1'],
    ['fd00::1', '2001:db8::1'],
  ])('passes %s to %s unchanged', (src, dst) => {
    const input = buildFrame({ src, dst, protocol: 'udp', srcPort: 1, dstPort: 2 });
    expect(natWith({ inside: ['10.0.0.0/8', '172.16.0.0/12', 'fd00::/8'] })(input)).toEqual(input);
  });

  it('stands twice in a chain, and never counts its public address as inside', () => {
    const send = pipeline(link({ public: ['10.9.9.9'], ports: 7000 }, 'home'), link({}, 'carrier'));
    expect(send(frame(HOST, SERVER))).toEqual(frame(PUBLIC, SERVER));
    expect(send(frame(SERVER, PUBLIC))).toEqual(frame(SERVER, HOST));
    const own = frame('10.9.9.9:1', SERVER);
    expect(natWith({ public: ['10.9.9.9'] })(own)).toEqual(own);
  });

  it.each([
    [{ ports: '9-8' }, 'ports: "9-8" is not a port'],
    [{ ports: 0 }, 'ports: 0 is not a port'],
    [{ ports: '1-65536' }, 'ports: "1-65536" is not a port'],
    [{ public: [] }, 'public: at least one address'],
    [{ public: ['2001:db8::1'] }, 'public: "2001:db8::1" is IPv6'],
    [{ public: ['203.0.0.0/8'] }, 'public: "203.0.0.0/8" needs a prefix length'],
    [{ public: ['224.0.0.1'] }, 'public: 224.0.0.1 is not a unicast address'],
    [{ inside: ['10.0.0/8'] }, 'inside: '],
  ])('rejects %j', (options, message) => {
    expect(() => natWith(options)).toThrow(`nat: ${message}`);
  });
});

it.each(['sctp', 'dccp', 'udplite'])('nat lets two hosts speak %s to one server from one port', (protocol) => {
  const send = natWith();
  const pairs = [
    [HOST, PUBLIC],
    ['10.0.0.2:40000', '203.0.113.1:5001'],
  ];
  const more = { protocol, payload: 'four' };
  for (const [host, mapped] of pairs) expect(send(frame(host, SERVER, more))).toEqual(frame(mapped, SERVER, more));
  for (const [host, mapped] of pairs) expect(send(frame(SERVER, mapped, more))).toEqual(frame(SERVER, host, more));
});
