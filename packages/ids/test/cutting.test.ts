import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { chainOf, client, HANDSHAKE, rules, run, server } from './support.ts';

const FILL = '.'.repeat(45);
/** Never matches, and starts with any byte, so that all history is kept. */
const KEEPS_ALL = 'pcre:"/[\\x00-\\xff]never/";';
const STREAM_RULES = [
  'content:"alpha";',
  'content:"alpha"; content:"a rather long omega"; distance:0;',
  'content:"a rather long omega"; content:"BETA"; nocase;',
  'content:"be"; content:"gamma"; distance:2; within:60;',
  'content:"gamma"; pcre:"/\\b(?:alpha|beta)\\.*gam/";',
  'content:"gamma"; content:"....."; distance:-40; within:5;',
  'content:"gamma"; offset:30;',
  'content:"START"; depth:5; content:"gamma";',
  'content:"ST"; depth:2; content:"A"; distance:0; within:1; byte_test:1,=,0x2e,70;',
  'content:"alpha"; depth:120; content:"a rather long omega";',
  'byte_test:1,=,0x53,0; content:"beta";',
  'pcre:"/^START.*gamma/s";',
];
const APP_RULES = [
  'alert http|http.uri; content:"/evil"; startswith;',
  'alert http|http.user_agent; content:"bot"; endswith; http.method; content:"POST";',
  'alert http|http.request_body; content:"alpha"; content:"gamma"; distance:0;',
  'alert http|http.host; content:"example.org"; bsize:11; http.header_names; content:!"Referer";',
  'alert http|file.data; content:"beta"; content:"gamma"; distance:0; http.stat_code; content:"200";',
  'alert http|content:"POST /"; content:"beta";',
];

const words = fc
  .array(fc.constantFrom('alpha', 'beta', 'gamma', 'a rather long omega', FILL, FILL), { minLength: 2, maxLength: 9 })
  .map((parts) => parts.join(''));
const cutting = fc.record({
  sizes: fc.array(fc.integer({ min: 1, max: 70 }), { minLength: 1, maxLength: 6 }),
  delays: fc.array(fc.nat(3), { minLength: 1, maxLength: 5 }),
});

function segmentsOf(text, { sizes, delays }, frameOf) {
  const segments = [];
  for (let at = 0, index = 0; at < text.length; at += sizes[index++ % sizes.length]) {
    const frame = frameOf(at, text.slice(at, at + sizes[index % sizes.length]));
    segments.push({ frame, turn: index + delays[index % delays.length] });
  }
  return segments.sort((a, b) => a.turn - b.turn).map(({ frame }) => frame);
}

const WHOLE = { sizes: [10_000], delays: [0] };
const sidsOf = (chain, frames) => run('', [chain, ...frames]).sids.toSorted();

describe('however a stream is cut and ordered', () => {
  const text = fc.tuple(fc.constantFrom('START', 'other'), words).map((parts) => parts.join(''));

  it.each(STREAM_RULES)('the same streams match %s', (rule) => {
    const [alone, withAll] = [chainOf(rules(rule)), chainOf(rules(rule, KEEPS_ALL))];
    let matches = 0;
    fc.assert(
      fc.property(text, cutting, (bytes, cut) => {
        const frames = [...HANDSHAKE, ...segmentsOf(bytes, cut, client)];
        const sids = sidsOf(alone, frames);
        expect(sids).toEqual(sidsOf(withAll, frames));
        const isMatch = sidsOf(alone, [...HANDSHAKE, client(0, bytes)]).length > 0;
        matches += Number(isMatch);
        // A rule that counts from the start may also count from a segment's.
        if (isMatch || !/depth|byte_test/.test(rule)) expect(sids.length > 0).toBe(isMatch);
      }),
      { seed: 1, numRuns: 25 },
    );
    expect(matches).toBeGreaterThan(0);
  });

  it('application rules raise the same alerts', () => {
    const chain = chainOf(rules(...APP_RULES));
    const seen = new Set();
    const uri = fc.constantFrom('/evil', '/%65vil/x', '/good');
    const agent = fc.constantFrom('robot', 'botany');
    fc.assert(
      fc.property(uri, agent, words, words, cutting, fc.boolean(), (path, name, up, down, cut, hasHandshake) => {
        const head = `POST ${path} HTTP/1.1\r\nHost: example.org\r\nUser-Agent: ${name}\r\n`;
        const request = `${head}Content-Length: ${up.length}\r\n\r\n${up}`;
        const response = `HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n${down.length.toString(16)}\r\n${down}\r\n0\r\n\r\n`;
        const alertsOf = (how) =>
          sidsOf(chain, [
            ...(hasHandshake ? HANDSHAKE : []),
            ...segmentsOf(request, how, client),
            ...segmentsOf(response, how, (at, part) => server(at, part, request.length)),
          ]);
        const whole = alertsOf(WHOLE);
        for (const sid of whole) seen.add(sid);
        expect(alertsOf(cut)).toEqual(whole);
      }),
      { seed: 1, numRuns: 50 },
    );
    expect(seen.size).toBe(APP_RULES.length);
  });
});

describe('history', () => {
  const text = rules(...STREAM_RULES);
  const bulk = [0, 1, 2].map((index) => client(1000 * index, 'x'.repeat(1000)));

  it('is short while no match can have begun', () => {
    expect(run(text, [...HANDSHAKE, ...bulk]).stateBytes).toBeLessThan(250);
    expect(run(text, [...HANDSHAKE, ...bulk, client(3000, `alpha${'x'.repeat(999)}`)]).stateBytes).toBeGreaterThan(
      1000,
    );
  });

  it("is not kept for another port's or direction's rules", () => {
    const others = `alert tcp any any -> any 81 (${KEEPS_ALL} sid:1;)\n${rules('content:"a";', `flow:to_client; ${KEEPS_ALL}`).replace('sid:1', 'sid:3')}`;
    expect(run(others, [...HANDSHAKE, ...bulk]).stateBytes).toBeLessThan(150);
  });
});
