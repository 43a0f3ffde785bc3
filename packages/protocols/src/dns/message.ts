import type { Sender } from '../parser.ts';

export interface DnsQuestion {
  /** Labels joined by dots, in the sender's case, with one character for each byte. The root is empty. */
  readonly name: string;
  readonly type: number;
  readonly class: number;
}

export interface DnsRecord extends DnsQuestion {
  readonly ttl: number;
  /** The rdata, as sent. */
  readonly data: Uint8Array;
  /** The names in the rdata, decompressed: one for CNAME, NS, PTR, MX, SRV and their like, two for SOA. */
  readonly names: readonly string[];
}

export interface DnsMessage {
  readonly kind: 'query' | 'response';
  readonly sender: Sender;
  readonly id: number;
  /** The header's second 16 bits, with the opcode and rcode. */
  readonly flags: number;
  readonly opcode: number;
  readonly rcode: number;
  readonly questions: readonly DnsQuestion[];
  readonly answers: readonly DnsRecord[];
  readonly authorities: readonly DnsRecord[];
  readonly additionals: readonly DnsRecord[];
}
