import { mix } from './random.ts';

/** Few enough that one NAT address has a port for each. */
const CLIENT_ENDPOINTS: number = 60_000;
const ENDPOINTS_PER_HOST: number = 8;
const PORTS_PER_ENDPOINT: number = 3500;
const SERVERS: number = 4096;
const TCP_PORTS: readonly number[] = [80, 443, 443, 8080];
const UDP_PORTS: readonly number[] = [443, 5001, 9000, 9001];

/** The nth host of a network, leaving out addresses that end in .0 or .255. */
function hostIn(network: number, host: number): number {
  return network + (((host / 254) | 0) << 8) + (host % 254) + 1;
}

/** Gives every flow number its own 5-tuple, with no table. */
export class Endpoints {
  private readonly salt: number;

  constructor(salt: number) {
    this.salt = salt;
  }

  /** 31 random bits that belong to the flow. */
  hash(flow: number): number {
    return mix(flow ^ this.salt) >>> 1;
  }

  /** Four flows in five, so that even the smallest workloads hold both protocols. */
  isTcp(flow: number): boolean {
    return flow % 5 !== 1;
  }

  clientAddress(flow: number): number {
    return hostIn(10 << 24, ((flow % CLIENT_ENDPOINTS) / ENDPOINTS_PER_HOST) | 0);
  }

  clientPort(flow: number): number {
    const endpoint = flow % CLIENT_ENDPOINTS;
    return 32_768 + (endpoint % ENDPOINTS_PER_HOST) * PORTS_PER_ENDPOINT + (this.hash(~endpoint) % PORTS_PER_ENDPOINT);
  }

  /** Flows that share a client endpoint go to consecutive servers, so no two have the same tuple. */
  serverAddress(flow: number): number {
    const first = this.hash(flow % CLIENT_ENDPOINTS) >> 16;
    return hostIn((198 << 24) | (18 << 16), (first + ((flow / CLIENT_ENDPOINTS) | 0)) % SERVERS);
  }

  serverPort(flow: number): number {
    return (this.isTcp(flow) ? TCP_PORTS : UDP_PORTS)[(this.hash(flow) >> 28) & 3];
  }
}
