import { TcpFlag } from '@snf/packet';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { formatTime } from '../src/detect/eve.ts';
import { chainOf, client, HANDSHAKE, rules, run, udp } from './support.ts';

const KEYWORD_CASES = [
  ['content:"a|00 FF|";', 'a\0\xff', 'a\0'],
  ['content:"é";', '\xc3\xa9', '\xe9'],
  ['content:"ab"; offset:1; depth:3;', '..ab', '...ab'],
  ['content:"a"; content:"b"; distance:1; within:1;', 'a..a.b', 'ab.b'],
  ['content:"b"; content:"a"; distance:-3; within:1;', 'a.b', '.ab'],
  ['content:"a"; content:!"b"; within:1;', 'abac', 'abab'],
  ['content:"a"; endswith;', 'aba', 'ab'],
  ['content:"aB",depth 2,nocase; content:"c",distance 0;', 'Abc', 'cAb'],
  ['content:"a"; isdataat:!1,relative;', 'aba', 'ab'],
  ['isdataat:2;', 'abc', 'ab'],
  ['byte_test:2,>,255,0,little;', '\0\x01', '\x01\0'],
  ['byte_test:1,=,3,0,bitmask 0x30;', '\xf1', '\x13'],
  ['byte_test:8,=,0xffffffffffffffff,0;', '\xff'.repeat(8), `${'\xff'.repeat(7)}\xfe`],
  ['content:"n="; byte_test:3,!<,0x100,0,relative,string,dec;', 'n=256', 'n=25x'],
  ['byte_jump:1,0,align,post_offset 1; content:"x"; within:1;', '\x01.....x', '\x01....x.'],
  ['byte_jump:0,0,from_end,post_offset -2; content:"x"; within:1;', '..x.', '...x'],
  ['byte_extract:1,0,n,multiplier 2; content:"x"; offset:n; depth:1;', '\x01.x', '\x02.x'],
  ['content:"a"; pcre:"/^b/R";', 'a.ab', 'ba.b'],
  ['pcre:"/a./"; content:"c"; within:1;', 'a..abc', 'a..c'],
  ['content:"a"; pcre:!"/b/";', 'a', 'ab'],
  ['dsize:1<>3;', 'ab', 'abc'],
  ['dsize:!9;', 'a', ''],
  ['udp.hdr; content:"|00 09|"; offset:4; depth:2; pkt_data; content:"a";', 'a', 'ab'],
];
const warningsOf = (text) => chainOf(text, { strict: false }).warnings.join('\n');

describe('keywords', () => {
  it.each(KEYWORD_CASES)('%s', (options, hit, miss) => {
    expect([hit, miss].map((text) => run(rules(options), [udp(text)]).sids)).toEqual([[1], []]);
  });

  it.each([
    ['flags:S,CE;', { protocol: 'tcp', tcpFlags: TcpFlag.syn | TcpFlag.ece }, { protocol: 'tcp', tcpFlags: 18 }],
    ['flags:*FR;', { protocol: 'tcp', tcpFlags: 17 }, { protocol: 'tcp' }],
    ['seq:0;', { protocol: 'tcp' }, {}],
    ['itype:8; icmp_id:7;', { protocol: 'icmp', icmpId: 7 }, { protocol: 'icmp', icmpId: 7, icmpType: 0 }],
    ['ttl:<2; id:5;', { ttl: 1, ipId: 5 }, { ttl: 2, ipId: 5 }],
    ['ip_proto:!udp;', { protocol: 47 }, {}],
    ['sameip;', { dst: '10.0.0.1' }, {}],
  ])('%s', (options, hit, miss) => {
    expect([hit, miss].map((fields) => run(rules(options), [udp('', fields)]).sids)).toEqual([[1], []]);
  });
});

describe('headers', () => {
  it.each([
    ['udp $HOME_NET any -> $EXTERNAL_NET $HTTP_PORTS', {}, true],
    ['udp $HOME_NET any -> $EXTERNAL_NET any', { HOME_NET: 'any' }, true],
    ['udp $HOME_NET any -> any any', { HOME_NET: ['10.0.0.0/8', '!10.0.0.1'] }, false],
    ['udp any any -> any $P', { P: 80 }, true],
    ['udp any any -> any [1:100, ![79,80]]', {}, false],
    ['udp any :80 <> 10.0.0.0/255.0.0.0 1024:', {}, true],
    ['udp ::/0 any -> any any', {}, false],
    ['udp !2001:db8::/32 any -> 192.0.2.0-192.0.2.1 any', {}, true],
    ['udp', {}, true],
    ['tcp', {}, false],
  ])('%s with %o', (header, vars, isMatch) => {
    expect(run(`alert ${header} (sid:1;)`, [udp('')], { vars }).sids).toEqual(isMatch ? [1] : []);
  });

  it("take a file's variables, under the user's", () => {
    const text = 'portvar WEB [80,8080]\nalert udp any any -> any $WEB (sid:1;)';
    expect([{}, { WEB: 81 }].map((vars) => run(text, [udp('')], { vars }).sids)).toEqual([[1], []]);
  });

  it('refuse a mistyped variable', () => {
    expect(() => chainOf('', { vars: { HOME_NET: '10.0.0/8' } })).toThrow(
      'vars.HOME_NET: "10.0.0" is not an IP address',
    );
  });
});

describe('rule files', () => {
  it('may have a byte order mark, CRLF, escapes and continued lines, and give EVE records', () => {
    const text =
      '\ufeffalert tcp any any -> any any (msg:"x\\; y"; \\\r\n content:"p\\;\\"q"; classtype:misc-attack; sid:07; rev:2;)\r\n';
    expect(run(text, [...HANDSHAKE, client(0, 'p;"q')]).alerts).toEqual([
      {
        timestamp: '1970-01-01T00:00:00.000000+0000',
        flow_id: expect.any(Number),
        community_id: '1:5RvV7rkVZb6n+/zkNL4IxpxLT1w=',
        direction: 'to_server',
        event_type: 'alert',
        src_ip: '10.0.0.1',
        src_port: 4000,
        dest_ip: '192.0.2.1',
        dest_port: 80,
        proto: 'TCP',
        alert: {
          action: 'allowed',
          gid: 1,
          signature_id: 7,
          rev: 2,
          signature: 'x; y',
          category: 'Misc Attack',
          severity: 2,
        },
      },
    ]);
  });

  it('may spread a rule over lines', () => {
    expect(run('alert udp\n(\n  # why\n  content:"a;b";\n  sid:1;\n)', [udp('a;b')]).sids).toEqual([1]);
  });

  it.each([
    'alert udp any any -> any any (content:"x";)',
    'alert udp any any -> any any (msg:"open; content:"x"; sid:9;)',
    'alert udp any any -> any any (msg:"a" content:"x"; sid:9;)',
    'alert udp any any -> any any (content:"x"; sid:9;',
    'alert udp any any -> any any (content:"|4|"; sid:9;)',
    'alert udp any any -> any any (content:"xy"; depth:1; sid:9;)',
    'alert udp any any -> any any (pcre:"/(/"; sid:9;)',
    'alert udp $NONE any -> any any (sid:9;)',
    'alert udp any any -> any 65536 (sid:9;)',
    `alert udp ${'['.repeat(9000)}any${']'.repeat(9000)} any -> any any (sid:9;)`,
    `alert udp any any -> any any (msg:"${'x'.repeat(70_000)}"; sid:9;)`,
  ])('name malformed rule %#, and keep the next', (line) => {
    const text = `# comment\n${line}\n${rules('')}`;
    expect(warningsOf(text)).toContain('test.rules:2: malformed rule');
    expect(run(text, [udp('xy')], { strict: false }).sids).toEqual([1]);
    expect(() => chainOf(text)).toThrow('test.rules:2');
  });

  it('have their skips counted by cause, and never half applied', () => {
    const text = rules('content:"x"; geoip:NL;', 'pcre:"/x/"; geoip:NL;', 'lua:x.lua;', 'alert modbus|');
    expect(warningsOf(text)).toMatch(
      /loaded 0 of 4.*2: unsupported keyword geoip.*1: unsupported keyword lua.*1: unsupported protocol modbus/s,
    );
    expect(run(text, [udp('x')], { strict: false }).sids).toEqual([]);
  });

  it('keep the newest revision of a sid', () => {
    const text = 'alert udp (sid:1; rev:1;)\nalert udp (sid:1; rev:3;)\nalert udp (sid:1; rev:2;)';
    expect(run(text, [udp('')], { strict: false }).alerts).toMatchObject([{ alert: { rev: 3 } }]);
  });

  it('survive any damage', () => {
    const sound = KEYWORD_CASES.map(
      ([options]) => `alert ip [10.0.0.0/8,!$EXTERNAL_NET] 1: -> any any (${options} sid:1;)`,
    );
    const junk = fc.string({ unit: fc.constantFrom(...'"\\;:,|!$[](){}/?*+-<>= \n\x00019ax\ud800'), maxLength: 3 });
    const edits = fc.array(fc.tuple(fc.nat(130), fc.nat(2), junk), { minLength: 1, maxLength: 3 });
    fc.assert(
      fc.property(fc.constantFrom(...sound), edits, (line, changes) => {
        const text = changes.reduce((old, [at, cut, added]) => old.slice(0, at) + added + old.slice(at + cut), line);
        const { verdicts } = run(text, [...HANDSHAKE, client(0, 'a\x01b'), client(3, 'n=1x')], { strict: false });
        expect(verdicts).not.toContain('drop');
      }),
      { numRuns: 1500 },
    );
  });
});

it('formats times as Date does', () => {
  fc.assert(
    fc.property(fc.nat(100_000), fc.nat(86_399_999), (day, ms) => {
      const epochMs = day * 86_400_000 + ms;
      expect(formatTime(epochMs * 1000 + 7)).toBe(new Date(epochMs).toISOString().replace('Z', '007+0000'));
    }),
    { numRuns: 2000 },
  );
});
