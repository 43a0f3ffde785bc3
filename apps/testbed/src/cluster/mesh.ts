import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Server, type Socket } from 'node:net';
import { type Message, type NodeId, WireError } from '@snf/core';
import { checkHello, HELLO_BYTES, hello } from './handshake.ts';
import { Link } from './link.ts';

const LOOPBACK: string = '127.0.0.1';
const HELLO_TIMEOUT_MS: number = 60_000;

export interface MeshListener {
  handle(from: NodeId, message: Message): void;
  handleLinkDown(peer: NodeId): void;
  /** All that one read brought has been handled. */
  idle(): void;
}

/** One process's links to the others, by id. It dials on first use, and hears only peers that hold the secret. */
export class Mesh {
  private readonly self: NodeId;
  private readonly secret: Buffer;
  private readonly listener: MeshListener;
  private readonly addresses: Map<NodeId, string> = new Map();
  /** The link that each peer is sent to on. Two peers that dial at once have two, and each keeps to one. */
  private readonly links: Map<NodeId, Link> = new Map();
  private readonly sockets: Set<Socket> = new Set();
  private server: Server | undefined = undefined;
  private isClosed: boolean = false;

  constructor(self: NodeId, secret: Buffer, listener: MeshListener) {
    this.self = self;
    this.secret = secret;
    this.listener = listener;
  }

  /** Returns the address to dial. */
  async listen(): Promise<string> {
    this.server = createServer((socket) => this.accept(socket)).listen(0, LOOPBACK);
    await once(this.server, 'listening');
    return `${LOOPBACK}:${(this.server.address() as AddressInfo).port}`;
  }

  learn(node: NodeId, address: string): void {
    this.addresses.set(node, address);
  }

  readonly send = (to: NodeId, message: Message): void => {
    this.learnFrom(message);
    (this.links.get(to) ?? this.dial(to))?.send(message);
  };

  /** What waits to be written to a peer; Infinity when there is no link. */
  unsentBytes(peer: NodeId): number {
    return this.links.get(peer)?.socket.writableLength ?? Infinity;
  }

  close(): void {
    this.isClosed = true;
    this.server?.close();
    for (const socket of this.sockets) socket.destroy();
  }

  private learnFrom({ control }: Message): void {
    if (control?.kind === 'roster' && control.manager !== undefined)
      this.learn(control.manager.id, control.manager.address);
    if (control?.kind !== 'view') return;
    for (const { unit, loggers } of control.seats)
      for (const { id, address } of [unit, ...loggers]) this.learn(id, address);
  }

  private dial(peer: NodeId): Link | undefined {
    const address = this.addresses.get(peer);
    if (address === undefined || this.isClosed) return undefined;
    const colon = address.lastIndexOf(':');
    const socket = this.track(connect(Number(address.slice(colon + 1)), address.slice(0, colon)));
    socket.write(hello(this.self, peer, this.secret));
    return this.open(peer, socket);
  }

  private accept(socket: Socket): void {
    let bytes = Buffer.alloc(0);
    const timer = setTimeout(() => socket.destroy(), HELLO_TIMEOUT_MS).unref();
    const readHello = (chunk: Buffer): void => {
      bytes = Buffer.concat([bytes, chunk]);
      if (bytes.length < HELLO_BYTES) return;
      clearTimeout(timer);
      socket.off('data', readHello);
      const peer = checkHello(bytes, this.self, this.secret);
      if (typeof peer === 'string') socket.destroy();
      else this.receive(peer, this.open(peer, socket), bytes.subarray(HELLO_BYTES));
    };
    this.track(socket).on('data', readHello);
  }

  private track(socket: Socket): Socket {
    this.sockets.add(socket);
    // Every error ends in 'close', which is where it is acted on.
    return socket.on('error', () => {}).on('close', () => this.sockets.delete(socket));
  }

  private open(peer: NodeId, socket: Socket): Link {
    const link = new Link(socket);
    if (!this.links.has(peer)) this.links.set(peer, link);
    socket.on('data', (chunk: Buffer) => this.receive(peer, link, chunk));
    socket.on('close', () => {
      if (this.links.get(peer) === link) this.links.delete(peer);
      if (this.isClosed) return;
      this.listener.handleLinkDown(peer);
      this.listener.idle();
    });
    return link;
  }

  private receive(peer: NodeId, link: Link, chunk: Buffer): void {
    try {
      link.receive(chunk, (message) => {
        this.learnFrom(message);
        this.listener.handle(peer, message);
      });
    } catch (error) {
      if (!(error instanceof WireError)) throw error;
      link.socket.destroy();
    }
    this.listener.idle();
  }
}
