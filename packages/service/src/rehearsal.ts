import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { type ChainOutline, type Control, controlMessage, FLEET, type NodeId, type Settings } from '@snf/core';
import { type Facilities, monotonicUs, REHEARSAL_LANES, within, withoutFleet } from '@snf/host';
import type { Ingress } from '@snf/ports';
import { EchoPort } from '@snf/ports/internal';
import { LiveController } from './live-controller.ts';
import type { LiveNote } from './report.ts';

/** By then V8 has optimized all but the shortest functions; more gained nothing. */
const PACKETS: number = 8000;
const SCENE_PACKETS: number = 20;
/** A scene that takes longer has met a fault. */
const SCENE_LIMIT_MS: number = 2000;
/** It goes on only when no real packet has come for this long. */
const QUIET_MS: number = 30;
/** No process has this id, so what is sent there goes nowhere. */
const MANAGER: NodeId = -1;

export interface RehearsalOptions {
  readonly host: Facilities<LiveNote>;
  readonly settings: Settings;
  /** The understudies' own. */
  readonly chain: ChainOutline;
  readonly lane: number;
  readonly ingress: Ingress;
  /** The controller that it is for. */
  readonly real: Pick<LiveController, 'units' | 'packetsIn'>;
}

/**
 * Sparse traffic takes minutes to make V8 optimize the way of a packet. So a second controller sends made-up packets to
 * understudies in the real units and loggers. No NF of the user's runs, and nothing of it is counted or leaves the service.
 */
export class Rehearsal {
  /** How many packets have come back. */
  passed: number = 0;
  private readonly options: RehearsalOptions;
  private readonly controller: LiveController;
  private readonly driver: ReturnType<Facilities['addUnderstudy']>;
  private handlePassed: () => void = () => {};

  constructor(options: RehearsalOptions) {
    const { host, settings, chain } = options;
    const lane = REHEARSAL_LANES + options.lane;
    // It is the last of this many controllers, and each has a whole unit.
    const controllers = lane + 1;
    const units = { ...settings.units, min: controllers, max: controllers };
    this.options = options;
    this.controller = new LiveController({
      host: { send: withoutFleet(host.send), tell: () => true, wake: () => this.driver.wake() },
      settings: { ...settings, controllers, units, leases: 'whole' },
      chain,
      lane,
      term: 0,
    });
    this.driver = host.addUnderstudy(lane, { role: this.controller, callsNfs: false });
  }

  /** Ends early if a process does not answer. Bulk traffic is no substitute, since it takes other branches. */
  async run(packets: number = PACKETS): Promise<void> {
    const { real } = this.options;
    let port: EchoPort | undefined;
    for (let seen = -1; this.passed < packets; ) {
      if (seen !== real.packetsIn) {
        seen = real.packetsIn;
        await sleep(QUIET_MS, undefined, { ref: false });
        continue;
      }
      try {
        port ??= await within(SCENE_LIMIT_MS, this.open());
        await within(SCENE_LIMIT_MS, this.playScene(port, seen));
      } catch {
        break;
      }
    }
    this.driver.close();
  }

  /** It plays the fleet and the manager, which give it the real controller's units. */
  private async open(): Promise<EchoPort> {
    const { controller } = this;
    const { real, ingress } = this.options;
    const tell = (from: NodeId, control: Control): void =>
      controller.handle(from, controlMessage(control), monotonicUs());
    const units = real.units.map(({ id, address, loggers }) => ({ id, address, loggers, status: 'ready' as const }));
    tell(FLEET, { kind: 'roster', version: 1, units, manager: { id: MANAGER, address: '' }, failures: [] });
    const leases = units.map(({ id }) => ({ unit: id, share: 1 }));
    tell(MANAGER, { kind: 'grant', serial: Infinity, leases, isPending: false });
    let port: EchoPort | undefined;
    await controller.open(ingress, async (_ingress, listener) => {
      port = new EchoPort(listener, ingress.kind !== 'tun', () => this.handlePassed());
      return port;
    });
    return port as EchoPort;
  }

  private async playScene(port: EchoPort, seen: number): Promise<void> {
    for (let count = 0; count < SCENE_PACKETS && this.options.real.packetsIn === seen; count++) {
      await new Promise<void>((resolve) => {
        this.handlePassed = resolve;
        port.receive();
      });
      this.passed++;
      await nextTurn();
    }
  }
}
