import fc from 'fast-check';
import { expect, test } from 'vitest';
import { dns } from '../src/index.ts';
import { bytes, cuts, DNS_RESPONSE, dnsName, dnsQuery, feed, mutated, u16, vector } from './wire.ts';

const kindsOf = (message) => dns.datagram('client', message).map((each) => each.cause ?? each.kind);
const framed = (name) => vector(2, dnsQuery(name));
const namesIn = (...steps) =>
  feed(
    dns,
    steps.map((step) => ['client', step]),
    [3],
  ).messages.map((each) => each.cause ?? each.questions[0].name);

test('reads all four sections, and names in rdata through chains of pointers', () => {
  expect(dns.datagram('server', DNS_RESPONSE)).toMatchObject([
    {
      kind: 'response',
      id: 7,
      opcode: 0,
      rcode: 3,
      questions: [{ name: 'www.Example.org', type: 1, class: 1 }],
      answers: [
        { name: 'www.Example.org', type: 5, ttl: 60, names: ['cdn.Example.org'] },
        { type: 15, names: ['cdn.Example.org'] },
      ],
      authorities: [{ names: ['Example.org', 'admin.test'] }],
      additionals: [{ data: bytes(192, 0, 2, 1), names: [] }],
    },
  ]);
});

test('names the cause, and keeps what came before it', () => {
  const header = (questions) => u16(1, 0, questions, 0, 0, 0);
  const long = (labels) => dnsName(Array(labels).fill('a'.repeat(63)).join('.'));
  expect(kindsOf(bytes(header(1), u16(0xc00c, 1, 1)))).toEqual(['dnsPointerLoop']);
  expect(kindsOf(bytes(header(1), 64, Buffer.alloc(80)))).toEqual(['dnsBadLabel']);
  expect(kindsOf(bytes(header(1), long(17), u16(1, 1)))).toEqual(['dnsNameTooLong']);
  expect(kindsOf(DNS_RESPONSE.subarray(0, -1))).toEqual(['response', 'dnsTruncated']);
  const repeats = Array(999).fill(u16(0xc00c, 1, 1));
  expect(kindsOf(bytes(header(1000), long(16), u16(1, 1), ...repeats))).toEqual(['query', 'dnsTooManyNames']);
});

test('goes on after a gap wherever a message is known or seen to start', () => {
  const [a, b] = [framed('a.test'), framed('b.test')];
  expect(namesIn(a.subarray(0, 5), 4, bytes(a.subarray(9), b))).toEqual(['dnsGap', 'b.test']);
  expect(namesIn(a, 100, b)).toEqual(['a.test', 'dnsGap', 'b.test']);
  expect(namesIn(100, bytes('x'.repeat(20), a), 5, b)).toEqual(['dnsGap', 'dnsGap', 'b.test']);
});

test('reports a stream that ends within a message, and is done when both have ended', () => {
  const { state } = feed(dns, [['client', framed('a.test').subarray(0, 9)]]);
  expect([dns.end(state, 'client'), dns.isDone(state)]).toEqual([[{ kind: 'problem', cause: 'dnsTruncated' }], false]);
  expect([dns.end(state, 'server'), dns.isDone(state)]).toEqual([[], true]);
});

test('messages do not depend on the cuts, whatever is mutated or lost', () => {
  const stream = mutated(bytes(framed('a.test'), vector(2, DNS_RESPONSE), framed('b.test')));
  fc.assert(
    fc.property(stream, fc.nat(40), stream, cuts, (first, lost, second, sizes) => {
      const steps = [first, lost, second].map((step) => ['server', step]);
      expect(feed(dns, steps, sizes)).toEqual(feed(dns, steps));
    }),
  );
});

test('a mutated datagram always gives a message or a problem', () => {
  fc.assert(
    fc.property(mutated(DNS_RESPONSE), (message) => kindsOf(message).length > 0),
    { numRuns: 2000 },
  );
});

test('holds one message at most', () => {
  const { state } = feed(dns, [['client', Buffer.alloc(300_000, 0xff)]], [9000]);
  expect(state.client.pending.length).toBe(300_000 % 65_537);
});
