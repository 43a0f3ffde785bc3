import { isIPv6 } from 'node:net';
import type { Batch, Inbox } from '../batch.ts';
import type { Libc } from '../libc.ts';
import { addressFor, isWildcard, type Peer } from '../peers.ts';
import { checkBuffers, listenWith, SourceSockets, type Transport, type TransportOptions } from '../transport.ts';
import { Courier } from './courier.ts';
import { Ring } from './courier-board.ts';
import { Receiver } from './receiver.ts';
import { type Route, Routes } from './routes.ts';
import { Sender } from './sender.ts';
import { Sidings } from './sidings.ts';
import { nameOf, UdpSocket } from './socket.ts';

/** A socket that is driven by Linux's own calls, which tell and set what Node's do not. */
export class LinuxTransport implements Transport {
  readonly port: number;
  readonly inbox: Inbox;
  private readonly libc: Libc;
  private readonly address: string;
  private readonly routes: Routes;
  private readonly socket: UdpSocket;
  private readonly sources: SourceSockets<UdpSocket>;
  private readonly receiver: Receiver;
  private readonly sender: Sender;
  private readonly courier: Courier | undefined = undefined;
  private sidings: Sidings | undefined = undefined;

  constructor(options: TransportOptions, libc: Libc, wantsRuns: boolean) {
    const { address, peers, listener, threadUrl } = options;
    const bind = (port: number): UdpSocket => new UdpSocket(libc, address, port);
    this.libc = libc;
    this.address = address;
    this.socket = listenWith(options, bind);
    this.port = this.socket.port;
    this.socket.takeRuns(true);
    checkBuffers(this.socket.bufferBytes, listener);
    this.sources = new SourceSockets(this.socket, this.port, { bind, close: (socket) => socket.close() }, listener);
    this.routes = new Routes(peers, this.port);
    this.receiver = new Receiver(
      libc,
      this.socket.fd,
      this.routes,
      listener,
      threadUrl === undefined ? 1 : Ring.receives,
    );
    this.inbox = this.receiver.inbox;
    const sendsRuns = wantsRuns && this.socket.canSegment;
    this.sender = new Sender({
      libc,
      sockets: this.sources,
      pool: this.inbox.pool,
      listener,
      sendsRuns,
      port: this.port,
    });
    if (threadUrl === undefined) return;
    const { receiver, sender } = this;
    const warn = (message: string): void => listener.warnOnce('thread', message);
    const courier = new Courier({ libc, socket: this.socket.fd, receiver, sender, threadUrl, warn });
    this.courier = sender.post = courier;
    receiver.afterRead = (): void => courier.consider();
  }

  send(batch: Batch, index: number, fromPort: number): void {
    this.sender.add(batch, index, fromPort);
  }

  flush(): void {
    this.sender.flush();
  }

  peerOf(label: string): Peer | undefined {
    const { libc, address } = this;
    const [plain, target] = label.split(' ');
    const sender = addressFor(isIPv6(address), plain);
    if (sender === undefined) return undefined;
    const source = target !== undefined && isWildcard(address) ? nameOf(libc, target, 0) : undefined;
    return this.routes.findNamed(nameOf(libc, sender, 0), source);
  }

  mtuTo(peer: Peer): number | undefined {
    let probe: UdpSocket | undefined;
    try {
      probe = new UdpSocket(this.libc, this.address, 0);
      return probe.mtuTo((peer as Route).name);
    } catch {
      // There was no socket to be had.
      return undefined;
    } finally {
      probe?.close();
    }
  }

  openSidings(): Sidings {
    // A run would be steered by its first datagram, whose tenant the others need not have.
    this.socket.takeRuns(false);
    this.sidings ??= new Sidings(this.libc, this.address, this.socket, this.receiver);
    return this.sidings;
  }

  async close(): Promise<void> {
    this.sidings?.close();
    this.receiver.pause();
    if (this.courier !== undefined) await this.courier.close();
    this.sender.close();
    this.sources.close();
    this.socket.close();
  }
}
