import { PacketFlag, Refusal } from '../src/index.ts';

const reversed = (ends) => ends.split(' ').reverse().join(' ');
const isInside = (end) => /^(10\.|fd00:)/.test(end);

/** Admission for UDP behind one NAT with one address, the slow and obvious way. */
export class Twin {
  flows = [];
  displaced = [];
  reservations = new Map();
  nowUs = 0;

  constructor({ address, ports, maxFlows, natIdleUs, idleUs }) {
    Object.assign(this, { address, maxFlows, natIdleUs, idleUs, freePorts: [...ports] });
  }

  advance(timeUs) {
    this.nowUs = Math.max(this.nowUs, timeUs);
    for (const flow of this.displaced) this.release(flow.held);
    const ended = this.displaced.splice(0).map(({ key }) => ({ key, timeUs: this.nowUs }));
    const due = this.flows.filter((flow) => flow.deadlineUs < this.nowUs).sort((a, b) => a.deadlineUs - b.deadlineUs);
    for (const flow of due) {
      this.remove(flow);
      this.release(flow.held);
    }
    return [...ended, ...due.map(({ key, deadlineUs }) => ({ key, timeUs: deadlineUs }))];
  }

  send(ends, timeUs, tenant) {
    const [src, dst] = ends.split(' ');
    const target = [...this.reservations.values()].find((held) => held.tenant === tenant && held.public === dst);
    let found = this.find(ends, tenant);
    if (found?.flow.isStray && found.flags === 0 && target) {
      this.displace(found.flow);
      found = undefined;
    }
    if (found) return this.touch(found.flow, found.flags, timeUs);
    const unanswered = () =>
      this.flows.find((flow) => !flow.isAnswered && flow.isStray) ?? this.flows.find((flow) => !flow.isAnswered);
    if (this.flows.length >= this.maxFlows && !unanswered()) return { refusal: Refusal.tableFull };

    const open = (flow, flags = 0) => {
      if (this.flows.length >= this.maxFlows) this.displace(unanswered());
      this.flows.push(Object.assign(flow, { tenant, timeUs }));
      return this.touch(flow, flags | PacketFlag.first, timeUs);
    };
    if (target && !isInside(src)) {
      const key = `${src} ${target.holder}`;
      const rival = this.find(key, tenant)?.flow;
      if (rival && !rival.isStray) return { refusal: Refusal.keyTaken };
      if (rival) this.displace(rival);
      target.flows++;
      return open({ key, translated: ends, held: [target] }, PacketFlag.returning);
    }
    const isStray = dst.startsWith(`${this.address}/`) && !target;
    if (isStray || isInside(src) === isInside(dst)) return open({ key: ends, isStray, held: [] });
    for (let tries = 0; tries < 16; tries++) {
      const own = this.reserve(tenant, isInside(src) ? src : dst, tries === 0);
      if (!own) return { refusal: Refusal.poolEmpty };
      const held = target ? [own, target] : [own];
      for (const reservation of held) reservation.flows++;
      const translated = isInside(src) ? `${own.public} ${target?.holder ?? dst}` : `${src} ${own.public}`;
      const rival = this.find(translated, tenant)?.flow;
      if (rival?.isStray) this.displace(rival);
      if (!rival || rival.isStray) return open({ key: ends, translated, held });
      this.release(held);
    }
    return { refusal: Refusal.keyTaken };
  }

  find(ends, tenant) {
    for (const flow of this.flows.filter((candidate) => candidate.tenant === tenant)) {
      if (flow.key === ends) return { flow, flags: 0 };
      if (flow.key === reversed(ends)) return { flow, flags: PacketFlag.reverse };
      if (flow.translated === ends) return { flow, flags: PacketFlag.returning };
      if (flow.translated === reversed(ends)) return { flow, flags: PacketFlag.returning | PacketFlag.reverse };
    }
    return undefined;
  }

  touch(flow, flags, timeUs) {
    flow.isAnswered ||= (flags & PacketFlag.reverse) !== 0;
    flow.timeUs = Math.max(flow.timeUs, timeUs);
    flow.deadlineUs = this.nowUs + (flow.translated ? this.natIdleUs : this.idleUs);
    return { flags, timeUs: flow.timeUs, key: flow.key, translated: flow.translated };
  }

  reserve(tenant, holder, keepPort) {
    const name = `${tenant} ${holder}`;
    if (!this.reservations.has(name) && this.freePorts.length > 0) {
      const wish = keepPort ? this.freePorts.indexOf(Number(holder.split('/')[1])) : 0;
      const [port] = this.freePorts.splice(Math.max(0, wish), 1);
      this.reservations.set(name, { name, tenant, holder, port, public: `${this.address}/${port}`, flows: 0 });
    }
    return this.reservations.get(name);
  }

  release(held) {
    for (const reservation of held) {
      if (--reservation.flows > 0) continue;
      this.reservations.delete(reservation.name);
      this.freePorts.push(reservation.port);
    }
  }

  displace(flow) {
    this.remove(flow);
    this.displaced.push(flow);
  }

  remove(flow) {
    this.flows.splice(this.flows.indexOf(flow), 1);
  }
}
