import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, it } from 'vitest';
import { scratch, snf } from '../test/support/snf.ts';
import { CORPUS, TRACES } from './support/corpus.ts';

/** Emits what it finds under the names of tshark's fields. */
const NF = `import { dns, ja3Hash, read, recognize, tls } from '@snf/protocols';
  export default {
    name: 'names',
    processPacket(packet, ctx) {
      const isDns = packet.protocol === 17 && recognize(packet.payload, 'client', 'udp') === 'dns';
      const parser = packet.srcPort === 53 || packet.dstPort === 53 ? dns : tls;
      const overTcp = packet.protocol === 6 ? read(parser, packet, ctx) : [];
      for (const message of isDns ? dns.datagram('client', packet.payload) : overTcp) {
        for (const { name } of message.questions ?? []) ctx.emit(['dns.qry.name', name || '<Root>']);
        const records = [message.answers, message.authorities, message.additionals].flatMap((each) => each ?? []);
        for (const { type, names } of records) if (type === 5) ctx.emit(['dns.cname', names[0]]);
        if (message.sni) ctx.emit(['tls.handshake.extensions_server_name', message.sni]);
        if (message.kind === 'clientHello') ctx.emit(['tls.handshake.ja3', ja3Hash(message)]);
        if (message.kind === 'serverHello') ctx.emit(['tls.handshake.ja3s', ja3Hash(message)]);
      }
    },
  };`;
const FIELDS = [
  ...['dns.qry.name', 'dns.cname'],
  ...['tls.handshake.extensions_server_name', 'tls.handshake.ja3', 'tls.handshake.ja3s'],
];
// The parsers read neither what an ICMP error quotes nor the hellos of QUIC and DTLS.
const FILTER = '(dns || mdns || llmnr || (tcp && tls.handshake)) && !icmp && !icmpv6';

async function foundByTshark(path: string): Promise<string[]> {
  const reassembly = ['-o', 'tcp.reassemble_out_of_order:TRUE'];
  const args = [
    '-n',
    '-r',
    path,
    ...reassembly,
    '-Y',
    FILTER,
    '-T',
    'fields',
    ...FIELDS.flatMap((name) => ['-e', name]),
  ];
  const { stdout } = await promisify(execFile)('tshark', args, { maxBuffer: 1 << 28 });
  const columns = stdout.split('\n').flatMap((line) => [...line.split('\t').entries()].filter(([, values]) => values));
  return columns.flatMap(([index, values]) => values.split(',').map((value) => `${FIELDS[index]} ${value}`));
}

describe.skipIf(!CORPUS)("a user's NF on real traces", () => {
  it.each(TRACES)('finds the DNS names, SNIs and JA3s that tshark does in $file', async ({ path }) => {
    const cwd = scratch({ 'names.js': NF });
    const [theirs, run] = await Promise.all([
      foundByTshark(path),
      snf(['run', path, '--nf', './names.js', '--engine', 'inline', '--events', 'events'], { cwd }),
    ]);
    expect(run.status, run.stderr).toBe(0);
    const lines = readFileSync(join(cwd, 'events'), 'utf8').split('\n').slice(0, -1);
    const ours = lines.map((line) => JSON.parse(line).data.join(' '));
    expect(theirs).not.toEqual([]);
    expect(ours.sort()).toEqual(theirs.sort());
  });
});
