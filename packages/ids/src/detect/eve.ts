import { type Context, formatAddress, Protocol, type Value } from '@snf/runtime';
import type { Match } from '../act/actions.ts';
import { flowIdOf } from '../act/notes.ts';
import { hasPorts } from '../rules/header.ts';
import { type Datagram, type Rule, Situation } from '../rules/rule.ts';
import { commaList, firstWord } from '../rules/values.ts';
import { communityId } from './community-id.ts';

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

/** `key value, key value`, as lists by key. */
function metadataOf({ metadata }: Rule): Value | undefined {
  if (metadata === '') return undefined;
  const values = new Map<string, string[]>();
  for (const [key, value] of commaList(metadata).map(firstWord)) {
    if (value !== '') values.set(key, [...(values.get(key) ?? []), value]);
  }
  return values.size === 0 ? undefined : Object.fromEntries(values);
}

function communityIdOf(ctx: Context, packet: Datagram, isIcmp: boolean): string | undefined {
  const { protocol, srcAddress, dstAddress, srcPort, dstPort, icmpType, icmpCode } = packet;
  if (!isIcmp)
    return communityId(packet.isFragment ? ctx.flow : { protocol, srcAddress, dstAddress, srcPort, dstPort });
  if (packet.isFragment) return undefined;
  return communityId({ protocol, srcAddress, dstAddress, srcPort: icmpType, dstPort: icmpCode });
}

/** Members that the packet lacks are undefined, which an event leaves out. */
export function eveAlert(ctx: Context, rule: Rule, packet: Datagram, match: Match): Value {
  const { protocol } = packet;
  const { app, situation } = match;
  const isIcmp = protocol === Protocol.icmp || protocol === Protocol.icmpv6;
  const hasType = isIcmp && !packet.isFragment;
  const src = { ip: formatAddress(packet.srcAddress), port: hasPorts(packet) ? packet.srcPort : undefined };
  const dest = { ip: formatAddress(packet.dstAddress), port: hasPorts(packet) ? packet.dstPort : undefined };
  return {
    timestamp: formatTime(ctx.nowUs),
    flow_id: flowIdOf(ctx),
    event_type: 'alert',
    src_ip: src.ip,
    src_port: src.port,
    dest_ip: dest.ip,
    dest_port: dest.port,
    proto: PROTOCOL_NAMES[protocol] ?? digits(protocol, 3),
    icmp_type: hasType ? packet.icmpType : undefined,
    icmp_code: hasType ? packet.icmpCode : undefined,
    community_id: communityIdOf(ctx, packet, isIcmp),
    alert: {
      action: rule.action === 'drop' ? 'blocked' : 'allowed',
      gid: rule.gid,
      signature_id: rule.sid,
      rev: rule.rev,
      signature: rule.message,
      category: rule.category,
      severity: rule.priority ?? rule.classPriority,
      ...(rule.target && (rule.target === 'src_ip' ? { source: dest, target: src } : { source: src, target: dest })),
      metadata: metadataOf(rule),
    },
    ...(app && { [app.protocol]: app.describe?.(), app_proto: app.protocol }),
    direction: situation & Situation.toClient ? 'to_client' : 'to_server',
  };
}
