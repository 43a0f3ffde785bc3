import { formatEndpoint } from '@snf/packet/internal';
import type { Batch, Inbox } from './batch.ts';
import type { Peer, Peers } from './peers.ts';

export const BUFFER_BYTES: number = 4 * 1024 * 1024;
export const MAX_PENDING_SENDS: number = 16_384;
const MAX_SOURCE_SOCKETS: number = 512;

/** A tunnel's UDP socket. It puts each datagram at its inbox's `nextAt`, and delivers the inbox after each turn. */
export interface Transport {
  readonly port: number;
  readonly inbox: Inbox;
  /** Returns a datagram to its peer by the next `flush`, in order, and holds its batch until it has left. */
  send(batch: Batch, index: number, fromPort: number): void;
  flush(): void;
  /** Undefined if that peer is not allowed, or this socket cannot reach it. */
  peerOf(label: string): Peer | undefined;
  /** Of the path to the peer, if it can be known. */
  mtuTo(peer: Peer): number | undefined;
  close(): Promise<void>;
}

export interface TransportOptions {
  readonly address: string;
  readonly port: number;
  readonly peers: Peers;
  readonly listener: TransportListener;
  /** The script of a second thread for heavy traffic, where there is to be one. */
  readonly threadUrl?: URL | undefined;
}

export interface TransportListener {
  /** A stranger is no `peer`. `ecn` is that of the outer header, or 0 where it cannot be seen. */
  handleDatagram(endAt: number, peer: Peer | undefined, sourcePort: number, ecn: number): void;
  receive(batch: Batch): void;
  handleFullQueue(): void;
  handleSendFailure(cause: string): void;
  warnOnce(cause: string, message: string): void;
}

const BIND_CAUSES: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is in use by another program or a kernel tunnel device',
  EADDRNOTAVAIL: 'the address is not one of this machine',
  EACCES: 'permission denied; use a port above 1023, or grant CAP_NET_BIND_SERVICE',
  EAFNOSUPPORT: 'this machine has no IPv6',
};

/** What `bind` gives, or its failure in words for the user. */
export function listenWith<Socket>(options: TransportOptions, bind: (port: number) => Socket): Socket {
  try {
    return bind(options.port);
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    throw new Error(`cannot listen on UDP ${formatEndpoint(options)}: ${BIND_CAUSES[code] ?? message}`);
  }
}

export function checkBuffers(reportedBytes: number, listener: TransportListener): void {
  // Linux reports twice what it grants.
  const grantedBytes = process.platform === 'linux' ? reportedBytes / 2 : reportedBytes;
  if (grantedBytes >= BUFFER_BYTES) return;
  const cure = `sysctl -w net.core.rmem_max=${BUFFER_BYTES} net.core.wmem_max=${BUFFER_BYTES}`;
  listener.warnOnce(
    'buffers',
    `the system caps socket buffers at ${grantedBytes} bytes, so bursts may be lost; on Linux, run: ${cure}`,
  );
}

interface SocketMaker<Socket> {
  /** Throws if the port cannot be had. */
  bind(port: number): Socket;
  close(socket: Socket): void;
}

/** The listening socket, and one that only sends for each other port in recent use. A raw socket would need root. */
export class SourceSockets<Socket> {
  private readonly main: Socket;
  private readonly mainPort: number;
  private readonly maker: SocketMaker<Socket>;
  private readonly listener: TransportListener;
  private readonly byPort: Map<number, Socket> = new Map();

  constructor(main: Socket, mainPort: number, maker: SocketMaker<Socket>, listener: TransportListener) {
    this.main = main;
    this.mainPort = mainPort;
    this.maker = maker;
    this.listener = listener;
  }

  at(port: number): Socket {
    return port === this.mainPort ? this.main : (this.byPort.get(port) ?? this.open(port));
  }

  /** The listening socket stays open. */
  close(): void {
    for (const socket of this.byPort.values()) this.maker.close(socket);
    this.byPort.clear();
  }

  private open(port: number): Socket {
    if (this.byPort.size === MAX_SOURCE_SOCKETS) {
      const [[oldestPort, oldest]] = this.byPort;
      this.byPort.delete(oldestPort);
      this.maker.close(oldest);
    }
    try {
      const socket = this.maker.bind(port);
      this.byPort.set(port, socket);
      return socket;
    } catch {
      const message = `cannot send from UDP port ${port}; such replies leave from port ${this.mainPort}`;
      this.listener.warnOnce('sourcePort', message);
      return this.main;
    }
  }
}
