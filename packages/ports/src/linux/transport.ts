import type { Batch, Inbox } from '../batch.ts';
import type { Libc } from '../libc.ts';
import { checkBuffers, listenWith, SourceSockets, type Transport, type TransportOptions } from '../transport.ts';
import { Receiver } from './receiver.ts';
import { Routes } from './routes.ts';
import { Sender } from './sender.ts';
import { UdpSocket } from './socket.ts';

/** A socket that is driven by Linux's own calls, which tell and set what Node's do not. */
export class LinuxTransport implements Transport {
  readonly port: number;
  readonly inbox: Inbox;
  private readonly socket: UdpSocket;
  private readonly sources: SourceSockets<UdpSocket>;
  private readonly receiver: Receiver;
  private readonly sender: Sender;

  constructor(options: TransportOptions, libc: Libc, wantsRuns: boolean) {
    const { address, peers, listener } = options;
    const bind = (port: number): UdpSocket => new UdpSocket(libc, address, port);
    this.socket = listenWith(options, bind);
    this.port = this.socket.port;
    checkBuffers(this.socket.bufferBytes, listener);
    this.sources = new SourceSockets(this.socket, this.port, { bind, close: (socket) => socket.close() }, listener);
    this.receiver = new Receiver(libc, this.socket.fd, new Routes(peers, this.port), listener);
    this.inbox = this.receiver.inbox;
    const sendsRuns = wantsRuns && this.socket.canSegment;
    this.sender = new Sender({ libc, sockets: this.sources, pool: this.inbox.pool, listener, sendsRuns });
  }

  send(batch: Batch, index: number, fromPort: number): void {
    this.sender.add(batch, index, fromPort);
  }

  flush(): void {
    this.sender.flush();
  }

  async close(): Promise<void> {
    this.receiver.close();
    this.sender.close();
    this.sources.close();
    this.socket.close();
  }
}
