import { isOlder } from '@snf/clocks/internal';
import type { Rows } from '@snf/flows';
import type { StateStore } from '@snf/ft';
import { CLOCK_ONLY, type Delta, LogType, type UnitLog, writeDelta, writeState } from '@snf/ft/internal';
import { PullQueue, PushSchedule, ReplicaCache } from '@snf/replication';
import { ReplicaSets } from '@snf/replication/internal';
import type { WorkerSettings } from '../settings.ts';
import type { NodeId, ViewUnit } from '../wire/control.ts';
import type { Message, Send } from '../wire/message.ts';
import type { Work } from '../wire/work.ts';
import { PeerOutbox } from './peer-outbox.ts';

/** A flow's row at a unit: half a cache line. */
export enum UnitColumn {
  state = 0,
  logBatch = 4,
  targets = 6,
  pushed = 7,
  words = 8,
}

const REPLICA_CACHE_BYTES: number = 64 * 2 ** 20;
const NOBODY: NodeId = -1;

interface HeldStates {
  readonly sequence: number;
  readonly to: NodeId;
  readonly message: Message;
}

/** Moves state between a unit and its peers. State leaves only once it is logged, or a peer could build on sand. */
export class StateExchange {
  private readonly store: StateStore;
  private readonly log: UnitLog<Message>;
  private readonly send: Send;
  private readonly schedule: PushSchedule;
  private readonly requests: PullQueue = new PullQueue();
  private readonly cache: ReplicaCache = new ReplicaCache({ maxBytes: REPLICA_CACHE_BYTES });
  /** Where each flow's state is to be pushed, and where it has been since it last changed. */
  private readonly targets: ReplicaSets;
  private readonly pushed: ReplicaSets;
  private readonly pulls: PeerOutbox;
  private readonly externalStore: NodeId;
  /** Pulls for the external store, by the unit that is to write their state. */
  private readonly reads: PeerOutbox;
  private readonly loggedStates: PeerOutbox;
  private readonly unloggedStates: PeerOutbox;
  private readonly held: HeldStates[] = [];
  /** By a unit's index: the live unit, who answers pulls, and its first logger. */
  private units: NodeId[] = [];
  private sources: NodeId[] = [];
  private loggers: NodeId[] = [];

  constructor(
    lane: number,
    rows: Rows,
    store: StateStore,
    log: UnitLog<Message>,
    settings: WorkerSettings,
    send: Send,
  ) {
    this.targets = new ReplicaSets(rows, UnitColumn.targets);
    this.pushed = new ReplicaSets(rows, UnitColumn.pushed);
    this.store = store;
    this.log = log;
    this.send = send;
    this.schedule = new PushSchedule({ idleUs: settings.pushIdleUs });
    this.externalStore = settings.store ?? NOBODY;
    this.reads = new PeerOutbox(LogType.pull, lane);
    this.pulls = new PeerOutbox(LogType.pull, lane);
    this.loggedStates = new PeerOutbox(LogType.states, lane);
    this.unloggedStates = new PeerOutbox(LogType.states, lane);
  }

  /** In traffic time. */
  get nextPushUs(): number {
    return this.schedule.nextDueUs;
  }

  isReplica(flow: number): boolean {
    return this.cache.has(flow);
  }

  /** Call it with nothing gathered. */
  setUnits(units: readonly ViewUnit[]): void {
    const length = Math.max(0, ...units.map(({ index }) => index + 1));
    this.units = new Array(length).fill(NOBODY);
    this.sources = new Array(length).fill(NOBODY);
    this.loggers = new Array(length).fill(NOBODY);
    for (const { index, unit, alive, loggers } of units) {
      if (alive) this.units[index] = unit.id;
      this.loggers[index] = loggers[0]?.id ?? NOBODY;
      this.sources[index] = alive ? unit.id : this.loggers[index];
    }
    this.clearOutboxes();
  }

  /** At a barrier: whatever is still needed will be asked for again. */
  reset(): void {
    this.schedule.clear();
    this.requests.clear();
    this.held.length = 0;
    this.clearOutboxes();
    if (this.externalStore === NOBODY) return;
    // Nobody asks for a write, and what the external store holds counts for one epoch only.
    for (let flow = 0; flow < this.store.limit; flow++) if (this.store.has(flow)) this.offer(flow, this.externalStore);
  }

  /** `isStalled`: the peer does not answer for now, and its logger has this very state. */
  pull(flow: number, clock: number, peer: number, isStalled: boolean): void {
    const source = this.sources[peer] ?? NOBODY;
    if (source === NOBODY) return;
    if (isStalled && this.loggers[peer] !== NOBODY)
      writeDelta(this.pulls.to(this.loggers[peer]), flow, clock, CLOCK_ONLY);
    const isRead = this.externalStore !== NOBODY && source === this.units[peer];
    writeDelta((isRead ? this.reads : this.pulls).to(source), flow, clock, CLOCK_ONLY);
  }

  handOver(flow: number, clock: number, peer: number): void {
    const unit = this.units[peer] ?? NOBODY;
    if (unit !== NOBODY) this.handlePull(flow, clock, unit);
  }

  /** The packet with that clock may still be on its way here; the answer then waits for it. */
  handlePull(flow: number, clock: number, requester: NodeId): void {
    if (isOlder(this.store.clock(flow), clock)) this.requests.add(flow, clock, requester);
    else if (this.store.has(flow)) this.offer(flow, requester);
  }

  /** Returns whether the state was newer than what the unit had. */
  handleState(delta: Delta, view: DataView): boolean {
    const { store, cache } = this;
    const { flow, clock } = delta;
    const known = store.clock(flow);
    if (isOlder(clock, known) || (clock === known && store.has(flow)) || delta.length < 0) return false;
    store.set(flow, clock, view, delta.stateAt, delta.length);
    cache.add(flow, delta.length);
    return true;
  }

  /** Call it once new replicas have had the chance to be used. */
  evict(): void {
    for (let flow = this.cache.pollEvicted(); flow >= 0; flow = this.cache.pollEvicted()) this.store.delete(flow);
  }

  /** The unit's copy is now its own, and no longer a replica that may be evicted. */
  claim(flow: number): void {
    this.cache.remove(flow);
  }

  /** After a packet: answers the pulls that waited for it, and plans the push. */
  handleProcessed(work: Work, isNew: boolean, trafficUs: number): void {
    const { flow, clock } = work;
    if (this.requests.size > 0) {
      for (let to = this.requests.pollReady(flow, clock); to >= 0; to = this.requests.pollReady(flow, clock)) {
        this.offer(flow, to);
      }
    }
    if (this.externalStore !== NOBODY) {
      // A full schedule would drop a write, and its reader would wait for ever.
      this.pushIdleFlows(trafficUs);
      this.schedule.touch(flow, clock, trafficUs);
      return;
    }
    if (isNew) this.pushed.clear(flow);
    let lacking = 0;
    for (let word = 0; word < work.replicaWords; word++)
      lacking |= work.replicaWord(word) & ~this.pushed.word(flow, word);
    if (lacking === 0) return;
    this.targets.clear(flow);
    for (let word = 0; word < work.replicaWords; word++) this.targets.setWord(flow, word, work.replicaWord(word));
    this.schedule.touch(flow, clock, trafficUs);
  }

  pushIdleFlows(trafficUs: number): void {
    const { schedule, store, targets, pushed } = this;
    for (let flow = schedule.pollDue(trafficUs); flow >= 0; flow = schedule.pollDue(trafficUs)) {
      if (store.clock(flow) !== schedule.clock || !store.has(flow)) continue;
      if (this.externalStore !== NOBODY) this.offer(flow, this.externalStore);
      for (let word = 0; word < targets.words; word++) {
        const lacking = targets.word(flow, word) & ~pushed.word(flow, word);
        pushed.setWord(flow, word, pushed.word(flow, word) | lacking);
        for (let bits = lacking; bits !== 0; bits &= bits - 1) {
          const unit = this.units[word * 32 + 31 - Math.clz32(bits & -bits)] ?? NOBODY;
          if (unit !== NOBODY) this.offer(flow, unit);
        }
      }
    }
  }

  /** Call it after the log's flush. */
  flush(epoch: number): void {
    const { held, log } = this;
    this.pulls.flush(epoch, this.send);
    this.reads.flush(epoch, this.sendRead);
    this.loggedStates.flush(epoch, this.send);
    if (!this.unloggedStates.isEmpty) {
      this.unloggedStates.flush(epoch, (to, message) => held.push({ sequence: log.lastSequence, to, message }));
    }
    while (held.length > 0 && held[0].sequence <= log.loggedSequence) {
      const { to, message } = held.shift() as HeldStates;
      this.send(to, message);
    }
  }

  /** `mark` names the unit to pull from should the store fail. */
  private readonly sendRead: Send = (holder: NodeId, message: Message): void => {
    message.mark = holder;
    this.send(this.externalStore, message);
  };

  private offer(flow: number, to: NodeId): void {
    const outbox = this.log.isLogged(flow) ? this.loggedStates : this.unloggedStates;
    writeState(outbox.to(to), this.store, flow, this.store.clock(flow));
  }

  private clearOutboxes(): void {
    this.pulls.clear();
    this.reads.clear();
    this.loggedStates.clear();
    this.unloggedStates.clear();
  }
}
