import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

export const CHECKSUM_FIELDS = ['ip', 'tcp', 'udp', 'icmp', 'icmpv6'].map((layer) => `${layer}.checksum.status`);
export const GOOD_CHECKSUM = '1';
export const BAD_CHECKSUM = '0';

const PREFERENCES = [
  'ip.check_checksum:TRUE',
  'tcp.check_checksum:TRUE',
  'udp.check_checksum:TRUE',
  'tcp.desegment_tcp_streams:FALSE',
];

/** For each frame, every occurrence of each field, the outermost first. */
export async function dissect(path: string, fields: string[]): Promise<Record<string, string[]>[]> {
  const args = [
    ...['-n', '-r', path, '-T', 'fields'],
    ...PREFERENCES.flatMap((preference) => ['-o', preference]),
    ...fields.flatMap((field) => ['-e', field]),
  ];
  const { stdout } = await promisify(execFile)('tshark', args, { maxBuffer: 1 << 28 });
  const lines = stdout.split('\n').slice(0, -1);
  return lines.map((line) =>
    Object.fromEntries(line.split('\t').map((values, index) => [fields[index], values ? values.split(',') : []])),
  );
}
