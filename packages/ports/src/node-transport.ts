import { createSocket, type RemoteInfo, type Socket, type SocketOptions } from 'node:dgram';
import { isIPv6 } from 'node:net';
import { type Batch, Inbox } from './batch.ts';
import { Ecn } from './ecn.ts';
import { MAX_IP_BYTES } from './mtu.ts';
import { addressFor, isLoopback, isWildcard, type Peer, type Peers } from './peers.ts';
import {
  BUFFER_BYTES,
  checkBuffers,
  listenWith,
  MAX_PENDING_SENDS,
  SourceSockets,
  type Transport,
  type TransportListener,
  type TransportOptions,
} from './transport.ts';

/** Node reads no more datagrams than this in one turn of the event loop. */
const READS_PER_TURN: number = 32;

/** Binds at once, or throws the system's error. */
export function bindUdp(address: string, port: number): Socket {
  const family = isIPv6(address) ? 6 : 4;
  // Node's own look-up would cost a tick for every packet, and we only ever pass addresses.
  const lookup: SocketOptions['lookup'] = (host, _options, done) => done(null, host, family);
  const socket = createSocket({ type: `udp${family}`, lookup });
  let failure: Error | undefined;
  // Later errors are those of single reads, which leave the socket working.
  socket.on('error', (error) => {
    failure = error;
  });
  socket.bind({ address, port, exclusive: true });
  if (failure === undefined) return socket;
  socket.close();
  throw failure;
}

/** Returns the smaller of the sizes that the system reports. */
export function growBuffers(socket: Socket): number {
  try {
    socket.setRecvBufferSize(BUFFER_BYTES);
    socket.setSendBufferSize(BUFFER_BYTES);
  } catch {
    // The BSDs refuse what Linux silently caps; both show below.
  }
  return Math.min(socket.getRecvBufferSize(), socket.getSendBufferSize());
}

/** Node's own socket. It works everywhere, but shows neither a datagram's destination address nor its ECN field. */
export class NodeTransport implements Transport {
  readonly port: number;
  readonly inbox: Inbox;
  private readonly socket: Socket;
  private readonly sources: SourceSockets<Socket>;
  private readonly peers: Peers;
  private readonly listener: TransportListener;
  private readonly isIpv6: boolean;
  private pendingSends: number = 0;
  private readsThisTurn: number = 0;
  private turnEnd: NodeJS.Immediate | undefined = undefined;

  constructor(options: TransportOptions) {
    const { address, listener } = options;
    const bind = (port: number): Socket => bindUdp(address, port);
    this.peers = options.peers;
    this.listener = listener;
    this.isIpv6 = isIPv6(address);
    this.inbox = new Inbox(listener);
    this.socket = listenWith(options, bind);
    this.port = this.socket.address().port;
    this.sources = new SourceSockets(this.socket, this.port, { bind, close: (socket) => socket.close() }, listener);
    checkBuffers(growBuffers(this.socket), listener);
    if (isWildcard(address)) {
      listener.warnOnce(
        'wildcard',
        `on ${address}, a reply leaves from the address that was targeted only on 64-bit Linux with the optional ` +
          'package koffi; listen on that address instead',
      );
    }
    this.socket.on('message', (datagram, sender) => this.read(datagram, sender));
  }

  send(batch: Batch, index: number, fromPort: number): void {
    if (this.pendingSends === MAX_PENDING_SENDS) {
      this.listener.handleFullQueue();
      return;
    }
    const { address } = batch.peers[index] as Peer;
    batch.holds++;
    this.pendingSends++;
    batch.afterSend ??= this.afterSendOf(batch);
    this.sources
      .at(fromPort)
      .send(batch.bytes, batch.datagramOffsets[index], batch.datagramBytes(index), this.port, address, batch.afterSend);
  }

  flush(): void {
    // Node takes one datagram for each call, so `send` gathers nothing.
  }

  peerOf(label: string): Peer | undefined {
    const address = addressFor(this.isIpv6, label.split(' ')[0]);
    return address === undefined ? undefined : this.peers.find(address);
  }

  mtuTo({ address }: Peer): number | undefined {
    return isLoopback(address) ? MAX_IP_BYTES : undefined;
  }

  close(): Promise<void> {
    this.socket.removeAllListeners('message');
    clearImmediate(this.turnEnd);
    this.sources.close();
    return new Promise((resolve) => this.socket.close(resolve));
  }

  private read(datagram: Buffer, sender: RemoteInfo): void {
    const { inbox } = this;
    this.readsThisTurn++;
    this.turnEnd ??= setImmediate(this.endTurn);
    inbox.slab.bytes.set(datagram, inbox.nextAt);
    const peer = this.peers.find(sender.address);
    this.listener.handleDatagram(inbox.nextAt + datagram.length, peer, sender.port, Ecn.notCapable);
    if (inbox.isFull) inbox.deliver();
  }

  private readonly endTurn = (): void => {
    // More is waiting in the socket, and a larger batch costs less for each packet.
    const goesOn = this.readsThisTurn === READS_PER_TURN && this.inbox.slab.count >= READS_PER_TURN;
    this.readsThisTurn = 0;
    this.turnEnd = goesOn ? setImmediate(this.endTurn) : undefined;
    if (!goesOn) this.inbox.deliver();
  };

  private afterSendOf(batch: Batch): (error: Error | null) => void {
    return (error) => {
      this.pendingSends--;
      this.inbox.pool.letGo(batch);
      if (error) this.listener.handleSendFailure(error.message);
    };
  }
}
