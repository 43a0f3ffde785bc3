// Linux counts what it dropped before we could read it. Elsewhere these are undefined.
import { readFileSync } from 'node:fs';
import { endianness } from 'node:os';
import { parseAddress } from '@snf/packet';

function rowsOf(table: string): string[][] {
  try {
    const lines = readFileSync(`/proc/net/${table}`, 'utf8').split('\n');
    return lines.map((line) => line.trim().replace(':', ' ').split(/\s+/));
  } catch {
    return [];
  }
}

function hex(value: number | bigint, digits: number): string {
  return value.toString(16).toUpperCase().padStart(digits, '0');
}

export function socketDrops(address: string, port: number): number | undefined {
  const parsed = parseAddress(address.replace(/%.*/, ''));
  const isIpv4 = typeof parsed === 'number';
  const words = Buffer.from(hex(parsed, isIpv4 ? 8 : 32), 'hex');
  if (endianness() === 'LE') words.swap32();
  const local = `${words.toString('hex').toUpperCase()}:${hex(port, 4)}`;
  const row = rowsOf(isIpv4 ? 'udp' : 'udp6').find((fields) => fields[1] === local);
  return row && Number(row.at(-1));
}

/** What a TUN device fails to transmit is what we fail to read. */
export function deviceDrops(name: string): number | undefined {
  const transmitDropsColumn = 12;
  const row = rowsOf('dev').find((fields) => fields[0] === name);
  return row && Number(row[transmitDropsColumn]);
}
