import { defineNf, Protocol } from '@snf/runtime';

const EDNS_RECORD: number[] = [0, 0, 41, 4, 208, 0, 0, 0, 0, 0, 0]; // No options, and room for 1232 bytes.

// Answers NXDOMAIN for these names and all below them. Over TCP, it resets a query that starts a segment.
export default defineNf({
  name: 'dns-blocklist',
  options: { names: { type: 'string', list: true, default: ['ads.example'] } },
  setup: ({ names }) => new Set(names.map((name) => name.toLowerCase().replace(/\.$/, ''))),
  processPacket(packet, ctx) {
    const isTcp = packet.protocol === Protocol.tcp;
    if (packet.dstPort !== 53 || !(isTcp || packet.protocol === Protocol.udp)) return 'forward';
    const query = Buffer.from(packet.payload.subarray(isTcp ? 2 : 0));
    const isOneQuestion = query.length > 12 && (query[2] & 0xf8) === 0 && query.readUInt16BE(4) === 1;
    const labels: string[] = [];
    let at = 12;
    for (; at < 266 && query[at] > 0 && query[at] < 64; at += 1 + query[at]) {
      labels.push(query.toString('latin1', at + 1, at + 1 + query[at]).toLowerCase());
    }
    const end = at + 5; // After the empty label, the type and the class.
    if (!isOneQuestion || query[at] !== 0 || at > 266 || end > query.length) return 'forward';
    if (!labels.some((_, first) => ctx.config.has(labels.slice(first).join('.')))) return 'forward';
    if (isTcp) return 'reject';

    const hasEdns = end + EDNS_RECORD.length <= query.length && query.readUIntBE(end, 3) === 41;
    const answer = Buffer.from([...query.subarray(0, end), ...(hasEdns ? EDNS_RECORD : [])]);
    // A response with recursion available and code 3, which keeps the query's RD, CD and DO bits.
    answer.writeUInt16BE(0x8083 | (query.readUInt16BE(2) & 0x0110), 2);
    answer.writeUIntBE(hasEdns ? 1 : 0, 6, 6);
    if (hasEdns) answer[end + 7] = query[end + 7] & 0x80;
    ctx.reply({ payload: answer });
    ctx.emit({ client: packet.srcIp, blocked: labels.join('.') });
    return 'drop';
  },
});
