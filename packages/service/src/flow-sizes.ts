import { type Controller, Note, type Spectator } from '@snf/core';
import { type Admission, grown } from '@snf/flows';
import { type Address, formatAddress } from '@snf/packet';
import { formatEndpoint } from '@snf/packet/internal';
import type { LargeFlow } from './report.ts';

function endpoint(address: Address, port: number): string {
  return formatEndpoint({ address: formatAddress(address), port });
}

/** Counts each live flow's packets and bytes. */
export class FlowSizes implements Spectator {
  /** Packets and bytes, by flow. */
  private counts: Float64Array = new Float64Array(2048);

  record(flow: number, notes: number, _timeUs: number, sizeBytes: number, packets: number): void {
    if (notes & Note.ticks) return;
    const at = flow * 2;
    if (at >= this.counts.length) this.counts = grown(this.counts, at + 1);
    this.counts[at] = notes & Note.endsFlow ? 0 : this.counts[at] + packets;
    this.counts[at + 1] = notes & Note.endsFlow ? 0 : this.counts[at + 1] + sizeBytes;
  }

  largest(
    wanted: number,
    admission: Admission,
    controller: Controller,
    tenantName: (tenant: number) => string,
  ): LargeFlow[] {
    const bytesOf = (flow: number): number => this.counts[flow * 2 + 1];
    const top: number[] = [];
    for (let flow = 0; wanted > 0 && flow * 2 < this.counts.length; flow++) {
      if (bytesOf(flow) <= (top.length < wanted ? 0 : bytesOf(top[wanted - 1]))) continue;
      top.splice(top.findLastIndex((other) => bytesOf(other) >= bytesOf(flow)) + 1, 0, flow);
      top.length = Math.min(top.length, wanted);
    }
    return top.map((flow) => {
      const binding = admission.bindingOf(flow);
      const { protocol, srcAddress, srcPort, dstAddress, dstPort } = binding.keyBefore(0);
      return {
        tenant: tenantName(binding.tenant),
        protocol,
        src: endpoint(srcAddress, srcPort),
        dst: endpoint(dstAddress, dstPort),
        packets: this.counts[flow * 2],
        bytes: bytesOf(flow),
        unit: controller.unitOf(flow),
      };
    });
  }
}
