import type { Socket } from 'node:dgram';
import { bindUdp } from './udp-socket.ts';

const MAX_SOCKETS: number = 512;

/** Sockets that only send, one for each source port in recent use. A raw socket would do, but needs root. */
export class SourceSockets {
  private readonly address: string;
  private readonly byPort: Map<number, Socket> = new Map();

  constructor(address: string) {
    this.address = address;
  }

  /** Undefined if the port cannot be had. */
  at(port: number): Socket | undefined {
    return this.byPort.get(port) ?? this.open(port);
  }

  close(): void {
    for (const socket of this.byPort.values()) socket.close();
    this.byPort.clear();
  }

  private open(port: number): Socket | undefined {
    if (this.byPort.size === MAX_SOCKETS) {
      const [[oldestPort, oldest]] = this.byPort;
      this.byPort.delete(oldestPort);
      oldest.close();
    }
    try {
      const socket = bindUdp(this.address, port);
      this.byPort.set(port, socket);
      return socket;
    } catch {
      return undefined;
    }
  }
}
