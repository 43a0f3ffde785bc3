import type { Controller, Processor, Work } from '@snf/core';
import { type Admission, BindingView, PacketFlag } from '@snf/flows';
import { type Address, formatAddress } from '@snf/packet';
import { formatEndpoint } from '@snf/packet/internal';
import type { LargeFlow } from './report.ts';

function endpoint(address: Address, port: number): string {
  return formatEndpoint({ address: formatAddress(address), port });
}

/** Counts each live flow's packets and bytes on their way to the controller. */
export class FlowSizes implements Processor {
  private readonly controller: Controller;
  /** Packets and bytes, by flow. */
  private counts: Float64Array = new Float64Array(2048);

  constructor(controller: Controller) {
    this.controller = controller;
  }

  get hasRoom(): boolean {
    return this.controller.hasRoom;
  }

  prefetch(flows: Int32Array, count: number): void {
    this.controller.prefetch(flows, count);
  }

  submit(work: Work, tag: number, timeUs: number): void {
    const at = work.flow * 2;
    if (at >= this.counts.length) {
      const larger = new Float64Array(at * 2 + 2);
      larger.set(this.counts);
      this.counts = larger;
    }
    if (work.endsFlow || (work.flags & PacketFlag.first) !== 0) this.counts.fill(0, at, at + 2);
    if (!work.endsFlow) this.counts[at]++;
    this.counts[at + 1] += work.wireLength;
    this.controller.submit(work, tag, timeUs);
  }

  largest(wanted: number, admission: Admission, tenantName: (tenant: number) => string): LargeFlow[] {
    const bytesOf = (flow: number): number => this.counts[flow * 2 + 1];
    const top: number[] = [];
    for (let flow = 0; wanted > 0 && flow * 2 < this.counts.length; flow++) {
      if (bytesOf(flow) <= (top.length < wanted ? 0 : bytesOf(top[wanted - 1]))) continue;
      top.splice(top.findLastIndex((other) => bytesOf(other) >= bytesOf(flow)) + 1, 0, flow);
      top.length = Math.min(top.length, wanted);
    }
    return top.map((flow) => {
      const bytes = new DataView(new ArrayBuffer(admission.bindingLength(flow)));
      admission.writeBinding(flow, bytes, 0);
      const binding = new BindingView();
      binding.bind(bytes, 0);
      const { protocol, srcAddress, srcPort, dstAddress, dstPort } = binding.keyBefore(0);
      return {
        tenant: tenantName(binding.tenant),
        protocol,
        src: endpoint(srcAddress, srcPort),
        dst: endpoint(dstAddress, dstPort),
        packets: this.counts[flow * 2],
        bytes: bytesOf(flow),
        unit: this.controller.unitOf(flow),
      };
    });
  }
}
