import { FLEET, Pipeline, workerSettings } from '@snf/core';
import { nat } from '@snf/nfs';
import { buildFrame } from '@snf/packet';
import { Chain } from '@snf/runtime/internal';
import { expect, test } from 'vitest';
import { Agenda } from '../src/agenda.ts';
import { Machines } from '../src/machines.ts';
import { Network } from '../src/network.ts';
import { makeSettings } from './support/fixtures.ts';

const HOP_US = 65;
const GAP_US = 100;
const FLOWS = 7;
/** This flow sends at the start and at the end alone. */
const SLEEPER = FLOWS;
const SOURCE_PORT_AT = 34;
const TIMEOUTS = { tcpEstablishedTimeout: 7440e6, tcpTransitoryTimeout: 240e6, udpTimeout: 300e6, icmpTimeout: 60e6 };

/** Any NF but `nat` counts its flow's packets and says so. The one named `picky` drops every third. */
function chainOf(names) {
  const processPacket = (name) => (packet, ctx) => {
    ctx.put('seen', (ctx.get('seen') ?? 0) + 1);
    ctx.emit({ flow: packet.payload[0], seen: ctx.get('seen'), port: ctx.flow.srcPort, portInPacket: packet.srcPort });
    return name === 'picky' && packet.ipId % 3 === 0 ? 'drop' : 'forward';
  };
  const linkOf = (name) =>
    name === 'nat'
      ? {
          name,
          nf: nat,
          options: { inside: ['10.0.0.0/8'], public: ['203.0.113.1'], ports: '1024-65535', ...TIMEOUTS },
        }
      : { name, nf: { name, processPacket: processPacket(name) }, options: {} };
  return new Chain(names.map(linkOf), { seed: 1, maxStateBytes: 1000 });
}

/** A live pipeline under steady traffic, which is reloaded as a supervisor does it. */
class Service {
  agenda = new Agenda();
  network = new Network(this.agenda, { hopUs: HOP_US, capacityBps: 1e9, observers: [] });
  events = [];
  ports = new Map();
  slowestUs = 0;
  sent = 0;

  constructor(names, startupUs) {
    const settings = makeSettings({ units: { min: 2 } });
    this.chain = chainOf(names);
    const machines = new Machines(this.agenda, this.network, {
      settings,
      workerSettings: { ...workerSettings(settings, true), logsEveryPacket: true },
      hopUs: HOP_US,
      startupUs,
      unitModel: { capacityBps: 1e9, packetCostUs: 20 },
      chainFor: (unit) => (machines.fleet.isStaged(unit) ? this.next : this.chain),
    });
    this.machines = machines;
    machines.keepManager();
    const id = machines.newId();
    this.pipeline = new Pipeline({
      settings,
      chain: this.chain,
      window: 1024,
      live: { lane: 0, term: 0, firstClock: 0 },
      units: { send: machines.senderOf(id), completions: { pipelineUs: 3 * HOP_US } },
      destination: {
        write() {},
        events: (lines) =>
          this.events.push(
            ...lines
              .trim()
              .split('\n')
              .map((line) => JSON.parse(line)),
          ),
        release: ({ flow, view, timesUs }) => {
          this.ports.set(flow, (this.ports.get(flow) ?? new Set()).add(view.getUint16(SOURCE_PORT_AT)));
          this.slowestUs = Math.max(this.slowestUs, this.agenda.nowUs - timesUs[0]);
        },
      },
    });
    machines.fleet.addUser(id);
    this.node = machines.add(id, 'controller', id, this.pipeline);
    while (!this.pipeline.dispatcher.isReady) this.agenda.take().happen();
    machines.isBooting = false;
    this.send(SLEEPER);
    this.keepSending();
  }

  send(flow) {
    // All come from one port, so a flow that was opened again is unlikely to get its public port back.
    const ends = { src: `10.0.0.${flow + 1}`, dst: '198.18.0.1', srcPort: 5000, dstPort: 53 };
    const bytes = buildFrame({ ...ends, payload: Uint8Array.of(flow), ipId: ++this.sent });
    const lengths = { capturedLengths: Int32Array.of(bytes.length), wireLengths: Uint32Array.of(bytes.length) };
    const frames = { bytes, view: new DataView(bytes.buffer), count: 1, offsets: Int32Array.of(0), ...lengths };
    const rest = { linkTypes: Uint16Array.of(1), timesUs: Float64Array.of(this.agenda.nowUs), epochUs: 0 };
    this.node.act(() => this.pipeline.receive({ flow, ...frames, ...rest, omitted: new Uint8Array(1) }));
  }

  keepSending() {
    if (this.isOver) return;
    this.send(this.sent % FLOWS);
    this.agenda.at(this.agenda.nowUs + GAP_US, () => this.keepSending());
  }

  runUntil(isMet) {
    const limitUs = this.agenda.nowUs + 1e6;
    while (!isMet()) {
      if (this.agenda.nextUs > limitUs) throw new Error('stuck');
      this.agenda.take().happen();
    }
  }

  runFor(us) {
    const endUs = this.agenda.nowUs + us;
    this.runUntil(() => this.agenda.nowUs >= endUs);
  }

  tellFleet(action) {
    this.network.nodes[FLEET].act(() => action(this.machines.fleet));
  }

  stage(names) {
    this.next = chainOf(names);
    this.tellFleet((fleet) => fleet.stage());
    this.runUntil(() => this.machines.fleet.staging === 'ready');
    this.generation = this.machines.newId();
    this.pipeline.expectChain(this.next, this.generation);
  }

  reload(names, meanwhile = () => {}) {
    this.stage(names);
    this.chain = this.next;
    this.tellFleet((fleet) => fleet.promote(this.generation));
    meanwhile();
    this.runUntil(() => !this.machines.fleet.hasOutdated && !this.pipeline.isSwitching);
    this.runFor(20 * GAP_US);
  }

  /** Checks that no packet is missing, and that the books agree with what the NFs said. */
  finish() {
    this.send(SLEEPER);
    this.isOver = true;
    this.runUntil(() => this.pipeline.isIdle);
    const { packets, usage, flowsReset } = this.pipeline.summary('sim');
    expect({ ended: packets.out + packets.dropped, flowsReset }).toEqual({ ended: this.sent, flowsReset: 0 });
    expect(Object.keys(packets.causes).filter((cause) => cause !== 'picky.drop')).toEqual([]);
    for (const { nf, packets } of usage)
      if (nf !== 'nat') expect([nf, packets]).toEqual([nf, this.eventsOf(nf).length]);
    expect(this.events.filter(({ data }) => data.port !== data.portInPacket)).toEqual([]);
  }

  eventsOf(name) {
    return this.events.filter(({ nf }) => nf === name).map(({ data }) => data);
  }

  /** For each flow, how often the NF began to count. */
  startsOf(name) {
    return Array.from({ length: FLOWS + 1 }, (_, flow) => {
      const counts = this.eventsOf(name).flatMap((data) => (data.flow === flow ? data.seen : []));
      expect(counts.filter((seen, at) => seen !== 1 && seen !== counts[at - 1] + 1)).toEqual([]);
      return counts.filter((seen) => seen === 1).length;
    });
  }

  get portsPerFlow() {
    return [...this.ports.values()].map(({ size }) => size);
  }
}

const forAll = (value) => Array(FLOWS + 1).fill(value);

test('traffic goes on while units load a chain, and NFs that stay keep their state and ports', () => {
  const loadUs = 50_000;
  const service = new Service(['kept', 'nat'], loadUs);
  service.reload(['before', 'kept', 'nat', 'after', 'picky']);
  service.reload(['nat', 'after', 'kept']);
  service.finish();
  expect(service.startsOf('kept')).toEqual(forAll(1));
  expect(service.startsOf('after')).toEqual(forAll(1));
  expect(service.portsPerFlow).toEqual(forAll(1));
  expect(service.slowestUs).toBeLessThan(loadUs / 10);
  expect(service.pipeline.tally.packets.dropped).toBeGreaterThan(0);
  expect(service.pipeline.tally.usage().map(({ nf }) => nf)).toEqual(['nat', 'after', 'kept', 'before', 'picky']);
});

test('an NF that comes back starts afresh, also on a flow that was silent meanwhile', () => {
  const service = new Service(['kept', 'fickle'], 2000);
  service.reload(['kept']);
  service.reload(['fickle', 'kept']);
  service.finish();
  expect([service.startsOf('kept'), service.startsOf('fickle')]).toEqual([forAll(1), forAll(2)]);
});

test('a new translating NF leaves live flows alone, and a removed one ends those that it translated', () => {
  const service = new Service(['kept'], 2000);
  service.reload(['kept', 'nat']);
  service.finish();
  expect([service.startsOf('kept'), [...service.ports.values()]]).toEqual([forAll(1), forAll(new Set([5000]))]);
  const other = new Service(['kept', 'nat'], 2000);
  other.reload(['kept']);
  other.finish();
  expect(other.startsOf('kept')).toEqual(forAll(2));
});

test('a reload that is given up changes nothing', () => {
  const service = new Service(['kept'], 2000);
  service.stage(['never']);
  service.machines.crash(service.machines.running('unit').at(-1));
  service.runUntil(() => service.machines.fleet.staging === 'none');
  service.runFor(5000);
  service.finish();
  expect([service.startsOf('kept'), service.eventsOf('never')]).toEqual([forAll(1), []]);
  expect(service.pipeline.dispatcher.recoveries).toEqual([]);
});

const VICTIMS = [
  ['an old unit', 'unit', 0],
  ['a new unit', 'unit', 3],
  ['an old logger', 'logger', 0],
  ['a new logger', 'logger', 3],
  ['the manager', 'manager', 0],
];

test.each(VICTIMS)('%s may die at any moment of the switch', (_, kind, index) => {
  for (let afterUs = 0; afterUs < 800; afterUs += 110) {
    const service = new Service(['gone', 'kept', 'nat'], 2000);
    service.reload(['nat', 'kept', 'new', 'picky'], () => {
      const victim = service.machines.running(kind)[index];
      service.runFor(afterUs);
      service.machines.crash(victim);
    });
    service.finish();
    expect([service.startsOf('kept'), service.portsPerFlow]).toEqual([forAll(1), forAll(1)]);
  }
});
