import type { NodeId } from '@snf/core';
import type { ControllerReport, Counters, NfWork, UnitLoad } from './report.ts';

function addedByNf<Entry extends { nf: string }>(one: readonly Entry[], other: readonly Entry[]): Entry[] {
  const sums = new Map(one.map((entry) => [entry.nf, entry]));
  for (const entry of other) sums.set(entry.nf, added(sums.get(entry.nf) as Entry, entry));
  return [...sums.values()];
}

/** Adds up two trees of counts. Lists are added by NF, in the order of the first, and text is kept. */
function added<Counts>(one: Counts, other: Counts): Counts {
  if (one === undefined || other === undefined) return one ?? other;
  if (typeof one === 'number') return (one + (other as number)) as Counts;
  if (typeof one !== 'object') return one;
  if (Array.isArray(one)) return addedByNf(one, other as typeof one) as Counts;
  const [left, right] = [one, other].map((counts) => new Map(Object.entries(counts as object)));
  const keys = new Set([...left.keys(), ...right.keys()]);
  return Object.fromEntries([...keys].map((key) => [key, added(left.get(key), right.get(key))])) as Counts;
}

function noWork(nfs: readonly string[]): readonly NfWork[] {
  return nfs.map((nf) => ({ nf, packets: 0, busyUs: 0 }));
}

function noCounts(nfs: readonly string[]): Counters {
  return {
    packets: { in: 0, out: 0, sent: 0, dropped: 0, refused: 0, nfErrors: 0, lost: 0, causes: {} },
    unsent: {},
    counters: {},
    ticks: { fired: 0, failed: 0, skipped: 0 },
    bytes: { in: 0, out: 0 },
    bypassed: { nonIp: 0, malformed: 0 },
    state: { moves: 0, ready: 0, pulled: 0 },
    usage: nfs.map((nf) => ({ nf, packets: 0, bytes: 0 })),
    work: noWork(nfs),
    flows: 0,
    flowsReset: 0,
    sharedResets: 0,
    flowsEvicted: 0,
    flowlets: 0,
    discards: {},
    recoveries: { unit: 0, logger: 0, controller: 0 },
  };
}

/** Counts the packets that had not ended as lost. */
function closed(counters: Counters, cause: string): Counters {
  const { packets } = counters;
  const open = packets.in - packets.out - packets.dropped - packets.refused - packets.nfErrors - packets.lost;
  if (open <= 0) return counters;
  const causes = added(packets.causes, { [cause]: open });
  return { ...counters, packets: { ...packets, lost: packets.lost + open, causes } };
}

/** The controllers' latest reports, as one. */
export class Reports {
  /** The chain. Its NFs are listed first, and then those that a reload has removed. */
  nfs: readonly string[];
  private readonly latest: Map<NodeId, ControllerReport> = new Map();
  /** What dead controllers had counted. */
  private inherited: Counters;

  constructor(nfs: readonly string[]) {
    this.nfs = nfs;
    this.inherited = noCounts(nfs);
  }

  update(controller: NodeId, report: ControllerReport): void {
    this.latest.set(controller, report);
  }

  of(controller: NodeId): ControllerReport | undefined {
    return this.latest.get(controller);
  }

  /** Flows whose state was lost while no controller was there to count them. */
  addFlowsReset(flows: number): void {
    this.inherited = { ...this.inherited, flowsReset: this.inherited.flowsReset + flows };
  }

  /** Its counts stay in the total, and the packets that were inside it are lost under `cause`. */
  retire(controller: NodeId, wasLeader: boolean, cause: string): void {
    const counters = this.latest.get(controller)?.counters;
    this.latest.delete(controller);
    const all = closed(added(this.inherited, counters as Counters), cause);
    // While another controller lives, it has counted the same deaths.
    const { recoveries } = this.latest.size > 0 ? this.inherited : all;
    this.inherited = { ...all, recoveries: { ...recoveries, controller: recoveries.controller + Number(wasLeader) } };
  }

  total(largestFlows: number): ControllerReport {
    const reports = [...this.latest.values()];
    const sum = (of: (report: ControllerReport) => number): number => reports.reduce((all, each) => all + of(each), 0);
    const worst = (of: (report: ControllerReport) => number): number => Math.max(0, ...reports.map(of));
    const units = new Map<NodeId, UnitLoad>();
    for (const unit of reports.flatMap((report) => report.units)) {
      units.set(unit.id, { ...added(units.get(unit.id) as UnitLoad, unit), id: unit.id });
    }
    const counters = reports.reduce(
      (all, report) => added(all, report.counters),
      added(noCounts(this.nfs), this.inherited),
    );
    // Every controller sees every death.
    const seen = (role: 'unit' | 'logger'): number =>
      this.inherited.recoveries[role] + worst((report) => report.counters.recoveries[role]);
    return {
      counters: { ...counters, recoveries: { ...counters.recoveries, unit: seen('unit'), logger: seen('logger') } },
      liveFlows: sum((report) => report.liveFlows),
      inFlight: sum((report) => report.inFlight),
      units: [...units.values()].sort((a, b) => a.id - b.id),
      recentWork: reports.reduce(
        (all, report) => added(all, report.recentWork),
        noWork(counters.work.map(({ nf }) => nf)),
      ),
      latencyUs: {
        p50: worst((report) => report.latencyUs.p50),
        p75: worst((report) => report.latencyUs.p75),
        p99: worst((report) => report.latencyUs.p99),
      },
      largestFlows: reports
        .flatMap((report) => report.largestFlows)
        .sort((a, b) => b.bytes - a.bytes)
        .slice(0, largestFlows),
    };
  }
}
