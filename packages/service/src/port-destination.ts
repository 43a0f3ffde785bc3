import type { Destination } from '@snf/core';
import type { LiveBatch, Port } from '@snf/ports';
import { Billing } from './billing.ts';

/** Gives a live pipeline's packets to its port, and its bills and events to the service. */
export class PortDestination implements Destination<LiveBatch> {
  /** Undefined until it is open. No packet comes before that. */
  port: Port | undefined = undefined;
  readonly billing: Billing;
  releasedPackets: number = 0;
  lostEventBatches: number = 0;
  readonly outlet: Destination<LiveBatch>['outlet'] = {
    replace: (batch, index, frame) => {
      const fits = (this.port as Port).replace(batch, index, frame);
      if (fits) this.releasedPackets += batch.wirePackets[index];
      return fits;
    },
    send: (...given) => (this.port as Port).send(...given),
    routeOf: (...given) => (this.port as Port).routeOf(...given),
    sendOn: (...given) => (this.port as Port).sendOn(...given),
  };
  private readonly tellEvents: (lines: string) => boolean;

  constructor(names: readonly string[], tellEvents: (lines: string) => boolean) {
    this.billing = new Billing(names);
    this.tellEvents = tellEvents;
  }

  get tenantName(): Destination<LiveBatch>['tenantName'] {
    const { port } = this;
    return port?.namesTenants ? (tenant: number): string => port.tenantName(tenant) : undefined;
  }

  release(batch: LiveBatch, index: number): void {
    this.releasedPackets += batch.wirePackets[index];
    this.port?.release(batch, index);
  }

  cut(batch: LiveBatch, index: number): LiveBatch {
    return (this.port as Required<Port>).cut(batch, index);
  }

  write(batch: LiveBatch): void {
    this.port?.recycle(batch);
  }

  follow(names: readonly string[]): void {
    this.billing.follow(names);
  }

  bill(batch: LiveBatch, index: number, ran: number, returning: boolean): void {
    this.billing.count(batch.tenants[index], ran, returning, batch.wireLengths[index], batch.wirePackets[index]);
  }

  billTime(batch: LiveBatch, index: number, nf: number, busyUs: number): void {
    this.billing.addTime(batch.tenants[index], nf, busyUs);
  }

  events(lines: string): void {
    if (!this.tellEvents(lines)) this.lostEventBatches++;
  }
}
