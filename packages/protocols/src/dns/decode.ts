import { Cursor } from '../cursor.ts';
import { type Problem, problem, type Sender } from '../parser.ts';
import type { DnsMessage, DnsQuestion, DnsRecord } from './message.ts';
import { NameReader } from './names.ts';

/** By record type: how many bytes of the rdata come before its names, and how many names there are. */
const NAMES_IN_DATA: ReadonlyMap<number, readonly [offset: number, count: number]> = new Map([
  [2, [0, 1]], // NS
  [3, [0, 1]], // MD
  [4, [0, 1]], // MF
  [5, [0, 1]], // CNAME
  [6, [0, 2]], // SOA
  [7, [0, 1]], // MB
  [8, [0, 1]], // MG
  [9, [0, 1]], // MR
  [12, [0, 1]], // PTR
  [14, [0, 2]], // MINFO
  [15, [2, 1]], // MX
  [17, [0, 2]], // RP
  [18, [2, 1]], // AFSDB
  [33, [6, 1]], // SRV
  [39, [0, 1]], // DNAME
  [46, [18, 1]], // RRSIG
  [47, [0, 1]], // NSEC
  [64, [2, 1]], // SVCB
  [65, [2, 1]], // HTTPS
]);

function readQuestion(cursor: Cursor, reader: NameReader): DnsQuestion {
  return { name: reader.read(cursor), type: cursor.uint(2), class: cursor.uint(2) };
}

function readRecord(cursor: Cursor, reader: NameReader): DnsRecord {
  const { name, type, class: recordClass } = readQuestion(cursor, reader);
  const ttl = cursor.uint(4);
  const data = cursor.vector(2);
  const names: string[] = [];
  const layout = NAMES_IN_DATA.get(type);
  // An update deletes records by sending them with no data.
  if (layout && data.length > 0) {
    const inData = new Cursor(cursor.bytes.subarray(0, cursor.at), cursor.at - data.length + layout[0]);
    while (names.length < layout[1]) names.push(reader.read(inData));
  }
  return { name, type, class: recordClass, ttl, data, names };
}

/** A message that breaks off after a whole question or record is given up to there, and followed by a problem. */
export function decodeDns(sender: Sender, bytes: Uint8Array): (DnsMessage | Problem)[] {
  const cursor = new Cursor(bytes);
  const reader = new NameReader();
  const failure = (): string | undefined => reader.failure ?? (cursor.isShort ? 'dnsTruncated' : undefined);
  let entries = 0;
  function section<Entry>(count: number, readEntry: (cursor: Cursor, reader: NameReader) => Entry): Entry[] {
    const whole: Entry[] = [];
    while (whole.length < count && !failure()) {
      const entry = readEntry(cursor, reader);
      if (!failure()) whole.push(entry);
    }
    entries += whole.length;
    return whole;
  }

  const id = cursor.uint(2);
  const flags = cursor.uint(2);
  const counts = [cursor.uint(2), cursor.uint(2), cursor.uint(2), cursor.uint(2)];
  const message: DnsMessage = {
    kind: flags & 0x8000 ? 'response' : 'query',
    sender,
    id,
    flags,
    opcode: (flags >> 11) & 15,
    rcode: flags & 15,
    questions: section(counts[0], readQuestion),
    answers: section(counts[1], readRecord),
    authorities: section(counts[2], readRecord),
    additionals: section(counts[3], readRecord),
  };
  const cause = failure();
  if (!cause) return [message];
  return entries > 0 ? [message, problem(cause)] : [problem(cause)];
}
