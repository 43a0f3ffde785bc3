import { type DnsMessage, type DnsRecord, type DnsState, dns, type Problem, type Sender } from '@snf/protocols';
import { formatAddress, type Value } from '@snf/runtime';
import { textOf } from './bytes.ts';
import type { Judge } from './judge.ts';
import { headOf } from './needs.ts';
import { type BufferReaders, LazyFields, type NumberReaders } from './parts.ts';
import type { Session } from './session.ts';

/** Keeps a record small, whatever a message holds. */
const MAX_DESCRIBED_RECORDS: number = 32;
// biome-ignore format: a table
const TYPES: Readonly<Record<number, string>> = {
  1: 'A', 2: 'NS', 5: 'CNAME', 6: 'SOA', 10: 'NULL', 12: 'PTR', 13: 'HINFO', 15: 'MX', 16: 'TXT', 28: 'AAAA', 33: 'SRV',
  35: 'NAPTR', 39: 'DNAME', 41: 'OPT', 43: 'DS', 44: 'SSHFP', 46: 'RRSIG', 47: 'NSEC', 48: 'DNSKEY', 50: 'NSEC3',
  52: 'TLSA', 64: 'SVCB', 65: 'HTTPS', 99: 'SPF', 249: 'TKEY', 250: 'TSIG', 251: 'IXFR', 252: 'AXFR', 255: 'ANY', 257: 'CAA',
};
const RCODES: readonly string[] =
  'NOERROR FORMERR SERVFAIL NXDOMAIN NOTIMP REFUSED YXDOMAIN YXRRSET NXRRSET NOTAUTH NOTZONE'.split(' ');
const FLAGS: Readonly<Record<string, number>> = { qr: 0x8000, aa: 0x400, tc: 0x200, rd: 0x100, ra: 0x80, z: 0x40 };

const namesOf = (entries: readonly { name: string }[]): string[] => entries.map(({ name }) => name);

export const DNS_BUFFERS: BufferReaders<DnsMessage> = {
  'dns.query': ({ questions }) => namesOf(questions),
  'dns.queries.rrname': ({ questions }) => namesOf(questions),
  'dns.answers.rrname': ({ answers }) => namesOf(answers),
  'dns.authorities.rrname': ({ authorities }) => namesOf(authorities),
  'dns.additionals.rrname': ({ additionals }) => namesOf(additionals),
  'dns.response.rrname': ({ questions, answers, authorities, additionals }) => [
    ...namesOf(questions),
    ...[...answers, ...authorities, ...additionals].flatMap(({ name, names }) => [name, ...names]),
  ],
};

export const DNS_NUMBERS: NumberReaders<DnsMessage> = {
  'dns.opcode': ({ opcode }) => [opcode],
  'dns.rcode': ({ rcode }) => [rcode],
  'dns.rrtype': ({ kind, questions, answers }) => (kind === 'query' ? questions : answers).map(({ type }) => type),
};

function dataOf({ type, data, names }: DnsRecord): string | undefined {
  const view = new DataView(data.buffer, data.byteOffset, data.length);
  if (TYPES[type] === 'A' && data.length === 4) return formatAddress(view.getUint32(0));
  if (TYPES[type] === 'AAAA' && data.length === 16) {
    return formatAddress((view.getBigUint64(0) << 64n) | view.getBigUint64(8));
  }
  return TYPES[type] === 'TXT' ? textOf(data.subarray(1, 1 + data[0])) : names[0];
}

/** Version 3 of Suricata's DNS record. */
function describe(message: DnsMessage): Value {
  const { kind, id, flags, opcode, rcode, questions } = message;
  const entryOf = ({ name, type }: { name: string; type: number }): Record<string, Value> => ({
    rrname: name,
    rrtype: TYPES[type] ?? String(type),
  });
  const record: Record<string, unknown> = { version: 3, type: kind === 'query' ? 'request' : kind, id };
  record.flags = flags.toString(16);
  for (const [name, bit] of Object.entries(FLAGS)) if ((flags & bit) !== 0) record[name] = true;
  Object.assign(record, { opcode, rcode: RCODES[rcode] ?? String(rcode) });
  record.queries = questions.slice(0, MAX_DESCRIBED_RECORDS).map(entryOf);
  for (const section of ['answers', 'authorities', 'additionals'] as const) {
    const records = message[section].slice(0, MAX_DESCRIBED_RECORDS);
    if (records.length > 0)
      record[section] = records.map((one) => ({ ...entryOf(one), ttl: one.ttl, rdata: dataOf(one) }));
  }
  return record as Value;
}

function isMessage(message: DnsMessage | Problem): message is DnsMessage {
  return message.kind !== 'problem';
}

/** Each message is a transaction of its own. */
export class DnsSession implements Session<DnsState> {
  readonly isNeeded: boolean;
  private readonly judge: Judge;

  constructor(judge: Judge) {
    this.judge = judge;
    this.isNeeded = judge.rules.names('dns');
  }

  start(): DnsState {
    return dns.start();
  }

  push(state: DnsState, sender: Sender, bytes: Uint8Array): undefined {
    this.take(dns.push(state, sender, bytes));
  }

  gap(state: DnsState, sender: Sender, lostBytes: number): void {
    this.take(dns.gap(state, sender, lostBytes));
  }

  end(state: DnsState, sender: Sender): void {
    this.take(dns.end(state, sender));
  }

  isDone(state: DnsState): boolean {
    return dns.isDone(state);
  }

  describe(): Value | undefined {
    return this.judge.latest?.describe();
  }

  datagram(sender: Sender, bytes: Uint8Array): void {
    if (this.judge.rules.inspects('dns')) this.take(dns.datagram(sender, bytes));
  }

  describeDatagram(sender: Sender, bytes: Uint8Array): Value | undefined {
    const message = dns.datagram(sender, bytes).find(isMessage);
    return message && describe(message);
  }

  private take(messages: readonly (DnsMessage | Problem)[]): void {
    const { judge } = this;
    for (const [id, message] of messages.entries()) {
      if (!isMessage(message)) {
        judge.store.ctx.count(message.cause);
        continue;
      }
      // Two servers can ask each other within one flow.
      const sender = message.kind === 'query' ? 'client' : 'server';
      const progress = judge.startProgress();
      judge.part(
        { protocol: 'dns', sender, id, progress, describe: () => describe(message) },
        headOf(sender),
        new LazyFields(message, DNS_BUFFERS, DNS_NUMBERS),
      );
    }
  }
}
