import { formatAddress, Protocol } from '@snf/runtime';
import { hasPorts } from '../rules/header.ts';
import type { Datagram, Rule } from '../rules/rule.ts';

const PROTOCOL_NAMES: Readonly<Record<number, string>> = {
  1: 'ICMP',
  2: 'IGMP',
  6: 'TCP',
  17: 'UDP',
  47: 'GRE',
  50: 'ESP',
  51: 'AH',
  58: 'IPv6-ICMP',
  132: 'SCTP',
};
const DAY_US: number = 86_400_000_000;
const MONTH_DAYS: readonly number[] = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

function digits(value: number, width: number = 2): string {
  return String(Math.floor(value)).padStart(width, '0');
}

function daysBefore(year: number): number {
  const past = year - 1;
  return 365 * past + Math.floor(past / 4) - Math.floor(past / 100) + Math.floor(past / 400) - 719_162;
}

/** As in `2024-02-29T23:59:59.000001+0000`. */
export function formatTime(epochUs: number): string {
  const us = ((epochUs % DAY_US) + DAY_US) % DAY_US;
  let day = Math.round((epochUs - us) / DAY_US);
  let year = 1971 + Math.floor(day / 365.2425);
  for (let tries = 0; tries < 2 && daysBefore(year) > day; tries++) year--;
  day -= daysBefore(year);
  const leapDays = daysBefore(year + 1) - daysBefore(year) - 365;
  let month = 0;
  for (; month < 11; month++) {
    const length = MONTH_DAYS[month] + (month === 1 ? leapDays : 0);
    if (day < length) break;
    day -= length;
  }
  const time = `${digits(us / 3.6e9)}:${digits((us / 6e7) % 60)}:${digits((us / 1e6) % 60)}.${digits(us % 1e6, 6)}`;
  return `${digits(year, 4)}-${digits(month + 1)}-${digits(day + 1)}T${time}+0000`;
}

/** Members that the packet lacks are undefined, which an event leaves out. */
export function eveAlert(rule: Rule, packet: Datagram, nowUs: number): Record<string, unknown> {
  const { protocol } = packet;
  const isIcmp = (protocol === Protocol.icmp || protocol === Protocol.icmpv6) && !packet.isFragment;
  return {
    timestamp: formatTime(nowUs),
    event_type: 'alert',
    src_ip: formatAddress(packet.srcAddress),
    src_port: hasPorts(packet) ? packet.srcPort : undefined,
    dest_ip: formatAddress(packet.dstAddress),
    dest_port: hasPorts(packet) ? packet.dstPort : undefined,
    proto: PROTOCOL_NAMES[protocol] ?? digits(protocol, 3),
    icmp_type: isIcmp ? packet.icmpType : undefined,
    icmp_code: isIcmp ? packet.icmpCode : undefined,
    alert: {
      action: rule.action === 'drop' ? 'blocked' : 'allowed',
      gid: rule.gid,
      signature_id: rule.sid,
      rev: rule.rev,
      signature: rule.message,
      category: rule.category,
      severity: rule.priority ?? rule.classPriority,
    },
  };
}
