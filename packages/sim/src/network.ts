import { FLEET, type Message, MessageType, type NodeId, WireError, Writer, wireBytesOf } from '@snf/core';
import type { Agenda, Appointment } from './agenda.ts';
import type { Node } from './node.ts';
import type { Observer } from './observer.ts';

export interface NetworkOptions {
  readonly hopUs: number;
  readonly capacityBps: number;
  readonly observers: readonly Observer[];
}

/** One direction between two nodes. Messages keep their order on it, but not across links. */
class Link {
  readonly from: Node;
  readonly to: Node;
  lastArrivalUs: number = 0;
  /** What would arrive from this time on is lost. */
  cutUs: number = Infinity;

  constructor(from: Node, to: Node) {
    this.from = from;
    this.to = to;
  }
}

class Delivery implements Appointment {
  readonly atUs: number;
  order: number = 0;
  private readonly network: Network;
  private readonly link: Link;
  private readonly message: Message;

  constructor(network: Network, link: Link, message: Message, atUs: number) {
    this.network = network;
    this.link = link;
    this.message = message;
    this.atUs = atUs;
  }

  happen(): void {
    const { network, message } = this;
    const { from, to, cutUs } = this.link;
    if (this.atUs >= cutUs) return;
    if (to.state === 'up' && !to.isOccupied) {
      network.deliver(from, to, message);
      to.flush();
    } else if (to.state !== 'dead') to.act(() => network.deliver(from, to, message));
    else if (from.kind !== 'fleet') network.breakLink(from, to);
  }
}

/** Carries messages between nodes, and lets units serve packets no faster than their capacity. */
export class Network {
  readonly nodes: (Node | undefined)[] = [];
  /** Extra time for a message. It holds up those behind it on its link too. */
  delayUs: ((from: Node, to: Node, message: Message) => number) | undefined = undefined;

  private readonly agenda: Agenda;
  private readonly options: NetworkOptions;
  private readonly copies: Writer = new Writer();
  private readonly links: (Link | undefined)[][] = [];

  constructor(agenda: Agenda, options: NetworkOptions) {
    this.agenda = agenda;
    this.options = options;
  }

  add(node: Node): void {
    this.nodes[node.id] = node;
    this.links[node.id] = [];
    for (const observer of this.options.observers) observer.started?.(node);
  }

  send(fromId: NodeId, toId: NodeId, message: Message): void {
    const link = this.links[fromId][toId] ?? this.connect(fromId, toId);
    const { from, to } = link;
    if (from.state === 'dead') return;
    for (const observer of this.options.observers) observer.sent?.(from, to, message);
    // The fleet runs beside the controllers, and the splitter stands for traffic that comes straight to each.
    const isSplit = from.kind === 'splitter' || to.kind === 'splitter';
    const isLocal = fromId === FLEET || (toId === FLEET && from.kind === 'controller') || isSplit;
    let atUs =
      (from.stopwatch?.readUs() ?? this.agenda.nowUs) +
      (isLocal ? 0 : this.options.hopUs) +
      (this.delayUs?.(from, to, message) ?? 0);
    atUs = Math.max(atUs, link.lastArrivalUs);
    if (message.type === MessageType.work && to.stopwatch === undefined) {
      atUs = Math.max(atUs, to.busyUntilUs) + (wireBytesOf(message) * 8e6) / this.options.capacityBps;
      to.busyUntilUs = atUs;
    }
    link.lastArrivalUs = atUs;
    const delivery = new Delivery(this, link, message, atUs);
    if (message.type === MessageType.work || isLocal) this.agenda.add(delivery);
    else this.agenda.append(delivery);
  }

  deliver(from: Node, to: Node, message: Message): void {
    const { observers } = this.options;
    for (const observer of observers) observer.delivering?.(from, to, message);
    try {
      // A unit rewrites packets in place, and the controller's copy must stay as it was for a replay.
      const own = message.type === MessageType.work ? this.copies.copy(message) : message;
      to.role.handle(from.id, own, this.agenda.nowUs);
    } catch (error) {
      if (!(error instanceof WireError)) throw error;
      this.breakLink(from, to);
    }
    for (const observer of observers) observer.delivered?.(from, to, message);
  }

  /** Loses what is on the link, or will be sent on it before its ends notice. They may then connect again. */
  breakLink(one: Node, other: Node): void {
    this.cut(one, other, 0);
    this.cut(other, one, 0);
  }

  /** Of what it had sent, each link delivers what arrives within `lingerUs()`. */
  disconnect(node: Node, lingerUs: () => number): void {
    for (const peer of this.nodes) {
      if (peer === undefined || peer.kind === 'fleet') continue;
      if (this.links[node.id][peer.id] === undefined && this.links[peer.id][node.id] === undefined) continue;
      const linger = lingerUs();
      const link = this.links[node.id][peer.id];
      if (link !== undefined) link.cutUs = Math.min(link.cutUs, this.agenda.nowUs + linger);
      this.cut(peer, node, linger);
    }
  }

  private cut(from: Node, to: Node, noticeAfterUs: number): void {
    const { agenda } = this;
    const link = this.links[from.id][to.id] ?? this.connect(from.id, to.id);
    if (link.cutUs !== Infinity) return;
    link.cutUs = agenda.nowUs;
    agenda.at(agenda.nowUs + noticeAfterUs + this.options.hopUs, () =>
      from.act(() => {
        this.links[from.id][to.id] = undefined;
        from.role.handleLinkDown(to.id, agenda.nowUs);
      }),
    );
  }

  private connect(from: NodeId, to: NodeId): Link {
    const link = new Link(this.nodes[from] as Node, this.nodes[to] as Node);
    this.links[from][to] = link;
    return link;
  }
}
