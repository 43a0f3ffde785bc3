import { BlockList } from 'node:net';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { AddressSet, formatAddress, parseAddress } from '../src/index.ts';

it('reads back what it formats', () => {
  const sparse = fc
    .array(fc.constantFrom('0000', '0001', 'ffff'), { minLength: 8, maxLength: 8 })
    .map((groups) => BigInt(`0x${groups.join('')}`));
  fc.assert(fc.property(fc.oneof(fc.nat(2 ** 32 - 1), sparse), (a) => parseAddress(formatAddress(a)) === a));
});

it.each([
  ['2001:DB8:0:0:1:0:0:1', '2001:db8::1:0:0:1'],
  ['1:0:2:3:4:5:6:7', '1:0:2:3:4:5:6:7'],
  ['::', '::'],
  ['::ffff:c000:201', '::ffff:192.0.2.1'],
])('formats %s as %s', (text, canonical) => expect(formatAddress(parseAddress(text))).toBe(canonical));

it.each(['', '1.2.3', '1.2.3.256', '01.2.3.4', '1::2::3', ':::', '1:2:3:4:5:6:7::8', '::g', 'example.com'])(
  'refuses "%s"',
  (text) => expect(() => parseAddress(text)).toThrow(`"${text}" is not an IP address`),
);

it.each([
  ['ipv4', 32, fc.nat(255).map((n) => `200.0.0.${n}`)],
  ['ipv6', 128, fc.nat(255).map((n) => `2001:db8::${n.toString(16)}`)],
])("agrees with Node's BlockList on %s", (family, bits, address) => {
  fc.assert(
    fc.property(fc.array(fc.tuple(address, fc.nat(6))), address, (networks, probe) => {
      const list = new BlockList();
      for (const [host, hostBits] of networks) list.addSubnet(host, bits - hostBits, family);
      const set = new AddressSet(networks.map(([host, hostBits]) => `${host}/${bits - hostBits}`));
      return set.has(parseAddress(probe)) === list.check(probe, family);
    }),
  );
});

it('keeps the IP versions apart, and refuses a bad prefix', () => {
  const set = new AddressSet(['0.0.0.0/0', '::1']);
  expect([set.has(0xffffffff), set.has(1n), set.has(2n)]).toEqual([true, true, false]);
  for (const cidr of ['10.0.0.0/33', '10.0.0.0/', '::/129']) expect(() => new AddressSet([cidr])).toThrow(/prefix/);
});
