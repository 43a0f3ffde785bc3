import type { Plan } from '../detect/rule-set.ts';
import { type Header, hasPorts } from '../rules/header.ts';
import { type Datagram, Situation } from '../rules/rule.ts';
import { Group, type Member } from './group.ts';
import { openingOf } from './opening.ts';
import { PacketKinds } from './packet-kinds.ts';
import { triggerOf } from './trigger.ts';

const MAX_GROUPS: number = 512;
const MAX_KINDS: number = 65_536;
export const EITHER_ROLE: number = Situation.toServer | Situation.toClient;

enum Fit {
  no,
  /** For the rules whose ports do not count in a flow of their service. */
  butForPorts,
  yes,
}

function memberOf(plan: Plan, id: number): Member {
  const opening = plan.inspectsStream && !plan.isLiteral ? openingOf(plan) : undefined;
  return { id, plan, trigger: triggerOf(plan, id), opening };
}

/** Makes the group of each kind of packet when one first comes. A group depends on the rules alone, so any can be forgotten. */
export class Groups {
  /** By rule. Made at once, so that a unit that has begun to take traffic need not. */
  readonly members: readonly Member[];
  private readonly headers: readonly Header[];
  /** By rule: the place of its header in `headers`. */
  private readonly headerPlaces: readonly number[];
  private readonly kinds: PacketKinds;
  private readonly byKind: Map<number, Map<number, Group>> = new Map();
  private readonly byFits: Map<string, Group> = new Map();
  private kindCount: number = 0;
  private last: Group | undefined = undefined;
  private lastHosts: number = -1;
  private lastPorts: number = -1;
  private readonly hasRoles: boolean;
  private readonly hasServices: boolean;

  constructor(plans: readonly Plan[]) {
    this.headers = [...new Set(plans.map(({ rule }) => rule.header))];
    const places = new Map(this.headers.map((header, place) => [header, place]));
    this.headerPlaces = plans.map(({ rule }) => places.get(rule.header) as number);
    this.kinds = new PacketKinds(this.headers);
    this.members = plans.map(memberOf);
    this.hasRoles = plans.some(({ rule }) => (rule.situation & EITHER_ROLE) !== 0);
    this.hasServices = plans.some(({ rule }) => rule.services.length > 0);
  }

  /** `situation` has the directions that the packet may turn out to have. */
  of(packet: Datagram, situation: number): Group {
    const roles = this.hasRoles ? situation & EITHER_ROLE : EITHER_ROLE;
    const hosts = (this.kinds.ofHosts(packet) * 256 + packet.protocol) * 4 + roles;
    const ports = hasPorts(packet) ? this.kinds.ofPorts(packet) + 1 : 0;
    if (hosts !== this.lastHosts || ports !== this.lastPorts) {
      this.last = this.byKind.get(hosts)?.get(ports) ?? this.learn(packet, roles, hosts, ports);
      this.lastHosts = hosts;
      this.lastPorts = ports;
    }
    return this.last as Group;
  }

  private learn(packet: Datagram, roles: number, hosts: number, ports: number): Group {
    const { byKind, byFits, hasServices } = this;
    if (byFits.size >= MAX_GROUPS) byFits.clear();
    if (byFits.size === 0 || ++this.kindCount >= MAX_KINDS) {
      byKind.clear();
      this.kindCount = 0;
    }
    const fits = this.headers.map((header) =>
      header.matches(packet) ? Fit.yes : hasServices && header.matches(packet, true) ? Fit.butForPorts : Fit.no,
    );
    const key = `${roles}${fits.join('')}`;
    const group = byFits.get(key) ?? this.make(fits, roles);
    byFits.set(key, group);
    byKind.set(hosts, (byKind.get(hosts) ?? new Map<number, Group>()).set(ports, group));
    return group;
  }

  private make(fits: readonly Fit[], roles: number): Group {
    const belongs = ({ id, plan: { rule } }: Member): boolean =>
      fits[this.headerPlaces[id]] >= (rule.services.length > 0 ? Fit.butForPorts : Fit.yes) &&
      (rule.situation & EITHER_ROLE & ~roles) === 0;
    return new Group(this.members.filter(belongs));
  }
}
