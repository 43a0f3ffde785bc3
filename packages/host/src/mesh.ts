import { once } from 'node:events';
import { type AddressInfo, connect, createServer, isIPv4, type Server, type Socket } from 'node:net';
import { type Message, type NodeId, WireError } from '@snf/core';
import { formatEndpoint, splitEndpoint } from '@snf/packet/internal';
import {
  ANSWER_BYTES,
  answer,
  HELLO_BYTES,
  hello,
  judgeAnswer,
  judgeHello,
  refusalCause,
  senderOf,
  type Verdict,
} from './handshake.ts';
import { Link } from './link.ts';
import { startsTls, Tls, tlsRefusalCause } from './tls.ts';

const LOOPBACK: string = '127.0.0.1';
const HELLO_TIMEOUT_MS: number = 60_000;

export interface MeshListener {
  handle(from: NodeId, message: Message): void;
  handleLinkDown(peer: NodeId): void;
  /** All that one read brought has been handled. */
  idle(): void;
  /** Either end refused a link. `address` is the other end's, and `cause` speaks of that end as "it". */
  handleRefusal?(address: string, cause: string): void;
}

export interface MeshOptions {
  /** Treats loopback as any other network. */
  readonly alwaysTls?: boolean;
}

/** A name could resolve to anything, so only addresses count. */
function isLoopback(host: string): boolean {
  const unmapped = host.replace(/^::ffff:/, '');
  return host === '::1' || (unmapped.startsWith('127.') && isIPv4(unmapped));
}

/** Gathers a socket's first bytes until they can be judged. */
function readGreeting(
  socket: Socket,
  judge: (bytes: Buffer) => Verdict | undefined,
  done: (verdict: Verdict, bytes: Buffer) => void,
): void {
  let bytes = Buffer.alloc(0);
  const read = (chunk: Buffer): void => {
    bytes = Buffer.concat([bytes, chunk]);
    const verdict = judge(bytes);
    if (verdict === undefined) return;
    socket.off('data', read);
    done(verdict, bytes);
  };
  socket.on('data', read);
}

/**
 * One process's links to the others, by id. It dials on first use, and hears only peers that hold the secret.
 * Links that leave loopback use TLS.
 */
export class Mesh {
  private readonly self: NodeId;
  private readonly secret: Uint8Array;
  private readonly listener: MeshListener;
  private readonly addresses: Map<NodeId, string> = new Map();
  /** The link that each peer is sent to on. Two peers that dial at once have two, and each keeps to one. */
  private readonly links: Map<NodeId, Link> = new Map();
  private readonly sockets: Set<Socket> = new Set();
  private readonly alwaysTls: boolean;
  private tls: Tls | undefined = undefined;
  private server: Server | undefined = undefined;
  private isClosed: boolean = false;

  constructor(self: NodeId, secret: Uint8Array, listener: MeshListener, { alwaysTls = false }: MeshOptions = {}) {
    this.self = self;
    this.secret = secret;
    this.listener = listener;
    this.alwaysTls = alwaysTls;
  }

  /** Returns the address to dial. */
  async listen({ host = LOOPBACK, port = 0 }: { host?: string; port?: number } = {}): Promise<string> {
    this.server = createServer((socket) => this.accept(socket)).listen(port, host);
    await once(this.server, 'listening');
    return formatEndpoint({ address: host, port: (this.server.address() as AddressInfo).port });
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
    for (const { unit, loggers } of control.units)
      for (const { id, address } of [unit, ...loggers]) this.learn(id, address);
  }

  private dial(peer: NodeId): Link | undefined {
    const address = this.addresses.get(peer) ?? '';
    const endpoint = splitEndpoint(address);
    if (endpoint === undefined || this.isClosed) return undefined;
    const { address: host, port } = endpoint;
    const socket = this.needsTls(host)
      ? this.trackTls(this.loadTls().connect(host, port), address)
      : this.track(connect(port, host));
    socket.write(hello(this.self, peer, this.secret));
    const link = this.open(peer, socket);
    readGreeting(socket, judgeAnswer, (verdict, bytes) => {
      if (verdict === 'welcome') return this.read(peer, link, bytes.subarray(ANSWER_BYTES));
      this.noteRefusal(address, refusalCause(verdict, bytes));
      socket.destroy();
    });
    return link;
  }

  private accept(raw: Socket): void {
    const host = raw.remoteAddress ?? '';
    const address = formatEndpoint({ address: host, port: raw.remotePort ?? 0 });
    const timer = setTimeout(() => raw.destroy(), HELLO_TIMEOUT_MS).unref();
    this.track(raw).on('close', () => clearTimeout(timer));
    raw.once('data', (first: Buffer) => {
      const isTls = startsTls(first);
      raw.pause().unshift(first);
      const socket = isTls ? this.trackTls(this.loadTls().accept(raw), address) : raw.resume();
      const judge = (bytes: Buffer): Verdict | undefined =>
        isTls || !this.needsTls(host) ? judgeHello(bytes, this.self, this.secret) : 'plain';
      readGreeting(socket, judge, (verdict, bytes) => {
        socket.write(answer(verdict));
        if (verdict === 'welcome') {
          clearTimeout(timer);
          const peer = senderOf(bytes);
          return this.read(peer, this.open(peer, socket), bytes.subarray(HELLO_BYTES));
        }
        // Destroying it with bytes unread would reset the connection, and could lose the answer.
        socket.end();
        this.noteRefusal(address, refusalCause(verdict, bytes));
      });
    });
  }

  private needsTls(host: string): boolean {
    return this.alwaysTls || !isLoopback(host);
  }

  private loadTls(): Tls {
    this.tls ??= new Tls(this.secret);
    return this.tls;
  }

  private noteRefusal(address: string, cause: string | undefined): void {
    if (cause !== undefined && !this.isClosed) this.listener.handleRefusal?.(address, cause);
  }

  private trackTls(socket: Socket, address: string): Socket {
    return this.track(socket).once('error', (error) => {
      this.noteRefusal(address, tlsRefusalCause(error));
      socket.destroy();
    });
  }

  private track(socket: Socket): Socket {
    this.sockets.add(socket);
    // Every error ends in 'close', which is where it is acted on.
    return socket.on('error', () => {}).on('close', () => this.sockets.delete(socket));
  }

  private open(peer: NodeId, socket: Socket): Link {
    const link = new Link(socket);
    if (!this.links.has(peer)) this.links.set(peer, link);
    socket.on('close', () => {
      if (this.links.get(peer) === link) this.links.delete(peer);
      if (this.isClosed) return;
      this.listener.handleLinkDown(peer);
      this.listener.idle();
    });
    return link;
  }

  private read(peer: NodeId, link: Link, first: Buffer): void {
    link.socket.on('data', (chunk: Buffer) => this.receive(peer, link, chunk));
    this.receive(peer, link, first);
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
