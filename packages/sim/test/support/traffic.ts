import { type CaptureBatch, type Frames, parseCapture } from '@snf/capture';
import { Pipeline, type Settings, workerSettings } from '@snf/core';
import { Agenda } from '../../src/agenda.ts';
import { Machines } from '../../src/machines.ts';
import { Network } from '../../src/network.ts';
import type { Observer } from '../../src/observer.ts';
import { DEFAULT_CAPACITY_BPS as capacityBps, HOPS_PER_PACKET } from '../../src/simulation.ts';
import { makeCapture, makeChain, type TestPacket } from './fixtures.ts';

const HOP_US = 65;
const PATIENCE_US = 60e6;

/** Packets at even distances, of flows in turn. */
export function steady(perSecond: number, seconds: number, flows: number, fromUs = 0): TestPacket[] {
  return Array.from({ length: perSecond * seconds }, (_, index) => ({
    flow: index % flows,
    atUs: fromUs + Math.round((index * 1e6) / perSecond),
  }));
}

interface TrafficOptions {
  settings: Settings;
  packetCostUs: number;
  startupUs: number;
  observers?: Observer[];
}

/** A packet and what became of it. One that has no wait was not forwarded. */
export interface Sent extends TestPacket {
  ends: number;
  waitUs?: number;
}

type Arrival = Frames & { sent: Sent };

function arrivalOf(batch: CaptureBatch, index: number, sent: Sent, nowUs: number): Arrival {
  return {
    sent,
    bytes: batch.bytes,
    view: batch.view,
    count: 1,
    offsets: batch.offsets.subarray(index),
    capturedLengths: batch.capturedLengths.subarray(index),
    wireLengths: batch.wireLengths.subarray(index),
    linkTypes: batch.linkTypes.subarray(index),
    timesUs: Float64Array.of(nowUs),
    epochUs: 1e15,
    omitted: new Uint8Array(1),
  };
}

/** A service with one lane, whose senders wait for nobody. Plan faults on `agenda`, then `run`. */
export class LiveTraffic {
  readonly agenda = new Agenda();
  readonly machines: Machines;
  private readonly pipeline: Pipeline<Arrival>;

  constructor({ settings, packetCostUs, startupUs, observers = [] }: TrafficOptions) {
    const { agenda } = this;
    const chain = makeChain(undefined, { name: 'pass', processPacket: () => 'forward' });
    const machines = new Machines(agenda, new Network(agenda, { hopUs: HOP_US, capacityBps, observers }), {
      settings,
      workerSettings: { ...workerSettings(settings, false), logsEveryPacket: true },
      hopUs: HOP_US,
      startupUs,
      unitModel: { capacityBps, packetCostUs },
      chainFor: () => chain,
    });
    machines.keepManager();
    const id = machines.newId();
    this.machines = machines;
    this.pipeline = new Pipeline<Arrival>({
      settings,
      chain,
      window: 16_384,
      live: { lane: 0, term: 0, firstClock: 0 },
      units: { send: machines.senderOf(id), completions: { pipelineUs: HOPS_PER_PACKET * HOP_US } },
      destination: {
        write: ({ sent }) => void sent.ends++,
        events() {},
        release({ sent, timesUs }) {
          sent.waitUs = agenda.nowUs - timesUs[0];
        },
      },
    });
    machines.fleet.addUser(id);
    machines.add(id, 'controller', id, this.pipeline);
  }

  /** Until the last packet has ended. */
  run(packets: TestPacket[]) {
    const { agenda, machines, pipeline } = this;
    const [controller] = machines.running('controller');
    while (!pipeline.dispatcher.isReady) agenda.take().happen();
    machines.isBooting = false;
    const all: Sent[] = packets.map((packet) => ({ ...packet, ends: 0 }));
    let next = 0;
    for (const batch of parseCapture(makeCapture(packets))) {
      for (let index = 0; index < batch.count; index++) {
        const sent = all[next++];
        while (agenda.nextUs <= sent.atUs) agenda.take().happen();
        agenda.nowUs = Math.max(agenda.nowUs, sent.atUs);
        controller.act(() => pipeline.receive(arrivalOf(batch, index, sent, agenda.nowUs)));
      }
    }
    while (!pipeline.isIdle && agenda.nextUs < PATIENCE_US) agenda.take().happen();
    return { sent: all, summary: pipeline.summary('sim') };
  }
}
