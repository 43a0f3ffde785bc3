import type { Frames } from '@snf/capture';
import type { Outlet } from '@snf/capture/internal';

/** Where live traffic arrives. It is plain data, so it can be sent to a controller. */
export type Ingress =
  | {
      readonly kind: 'vxlan' | 'geneve';
      readonly address: string;
      readonly port: number;
      /** CIDRs of the senders that are heard. */
      readonly peers: readonly string[];
      /** `mirror` sends nothing back. `gwlb` follows the reply rules of AWS Gateway Load Balancer. */
      readonly mode: 'inline' | 'mirror' | 'gwlb';
    }
  | {
      readonly kind: 'tun' | 'interface';
      readonly name: string;
      /** The open device or socket, inherited from the service, so that it, its routes and its queue outlive any one controller. */
      readonly fd: number;
      /** False keeps a TUN device's checksum and segmentation offloads off. */
      readonly offloads?: boolean;
    }
  | {
      readonly kind: 'platform';
      /** The Unix socket on which a platform hands over that tenant's packets. */
      readonly path: string;
      readonly tenant: string;
      readonly isMirror: boolean;
    };

export type Tunnel = Extract<Ingress, { peers: unknown }>;
export type PlatformIngress = Extract<Ingress, { kind: 'platform' }>;
export type Device = Extract<Ingress, { fd: number }>;

/** The packets of one turn of the event loop. Their times are `performance.now()` in microseconds, and `epochUs` is that clock's zero. */
export interface LiveBatch extends Frames {
  /** The VNI, or a stable number for an endpoint id; 0 on a device. */
  readonly tenants: Int32Array;
  /** How many packets each frame is on the wire: more than 1 for a TCP segment, whose wire length is that of them all. */
  readonly wirePackets: Uint16Array;
  /** How much data each packet of a segment has, but for its last; 0 for a single packet. */
  readonly stepBytes: Uint16Array;
}

/** An open ingress. Frames that NFs made leave it in one order with the released packets. */
export interface Port extends Outlet<LiveBatch> {
  /** Sends a packet back the way it came. */
  release(batch: LiveBatch, index: number): void;
  /** The packets of a segment, in a batch that is to be recycled like any other. Only a port that gives segments has it. */
  cut?(batch: LiveBatch, index: number): LiveBatch;
  /** Sends what was gathered. */
  flush(): void;
  /** The batch is finished with; its memory may be reused once its packets have been sent. */
  recycle(batch: LiveBatch): void;
  /** Whether `tenantName` can be more than the number. */
  readonly namesTenants: boolean;
  /** As the usage record names it. */
  tenantName(tenant: number): string;
  /** What never became a packet of a batch, or failed to leave, by cause, since the port opened. */
  discards(): Record<string, number>;
  /** Takes no more packets in; `release` still works. */
  stopReading(): void;
  close(): Promise<void>;
}

export interface PortListener {
  receive(batch: LiveBatch): void;
  /** A port whose sender can keep packets reads no more while this holds. It asks again at each `flush`. */
  isBehind?(): boolean;
  /** Something that the operator should know, such as a cure for bad input. Once per cause. */
  warn(message: string): void;
}
