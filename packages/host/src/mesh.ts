import { once } from 'node:events';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import type { Message, NodeId } from '@snf/core';
import { formatEndpoint } from '@snf/packet/internal';
import { isLoopback, LOOPBACK, newSocketName, pathOf, placeOf } from './address.ts';
import { connectBare, makeBare, type Reader } from './bare-socket.ts';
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

const HELLO_TIMEOUT_MS: number = 60_000;

export interface MeshListener {
  handle(from: NodeId, message: Message): void;
  handleLinkDown(peer: NodeId): void;
  /** All that one read brought has been handled. If it `isBare`, no stream is on the stack, which may thus be unwound. */
  idle(isBare?: boolean): void;
  /** Either end refused a link. `address` is the other end's, and `cause` speaks of that end as "it". */
  handleRefusal?(address: string, cause: string): void;
}

export interface MeshOptions {
  /** Treats loopback as any other network. */
  readonly alwaysTls?: boolean;
}

/** Gathers a socket's first bytes until they can be judged, and hears no more after that. */
function greetingReader(
  judge: (bytes: Buffer) => Verdict | undefined,
  done: (verdict: Verdict, bytes: Buffer) => void,
): Reader {
  let bytes = Buffer.alloc(0);
  let verdict: Verdict | undefined;
  return (chunk: Uint8Array, length: number): void => {
    if (verdict !== undefined) return;
    bytes = Buffer.concat([bytes, chunk.subarray(0, length)]);
    verdict = judge(bytes);
    if (verdict !== undefined) done(verdict, bytes);
  };
}

function readStream(socket: Socket, reader: Reader): Socket {
  return socket.on('data', (chunk: Buffer) => reader(chunk, chunk.length));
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

  /** Returns the address to dial. Without a host, only this machine can. */
  async listen({ host, port = 0 }: { host?: string; port?: number } = {}): Promise<string> {
    const name = host === undefined && port === 0 && !this.alwaysTls ? newSocketName() : undefined;
    const place = name === undefined ? { host: host ?? LOOPBACK, port } : { path: pathOf(name) };
    const server = createServer((socket) => this.accept(socket, name)).listen(place);
    this.server = server;
    await once(server, 'listening');
    return name ?? formatEndpoint({ address: host ?? LOOPBACK, port: (server.address() as AddressInfo).port });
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
    const place = placeOf(address);
    if (place === undefined || this.isClosed) return undefined;
    const isTls = 'host' in place && this.needsTls(place.host);
    let isWelcome = false;
    const readGreeting = greetingReader(judgeAnswer, (verdict, bytes) => {
      isWelcome = verdict === 'welcome';
      if (isWelcome) return this.receive(link, bytes.subarray(ANSWER_BYTES), bytes.length - ANSWER_BYTES, false);
      this.noteRefusal(address, refusalCause(verdict, bytes));
      socket.destroy();
    });
    const read: Reader = (chunk, length) =>
      isWelcome ? this.receive(link, chunk, length, !isTls) : readGreeting(chunk, length);
    const socket = isTls
      ? readStream(this.trackTls(this.loadTls().connect(place.host, place.port), address), read)
      : this.track(connectBare(place, read));
    socket.write(hello(this.self, peer, this.secret));
    const link = this.open(peer, socket);
    return link;
  }

  /** A caller on a named socket has no address of its own. */
  private accept(raw: Socket, name: string | undefined): void {
    const host = name === undefined ? (raw.remoteAddress ?? '') : LOOPBACK;
    const address = name ?? formatEndpoint({ address: host, port: raw.remotePort ?? 0 });
    const timer = setTimeout(() => raw.destroy(), HELLO_TIMEOUT_MS).unref();
    this.track(raw).on('close', () => clearTimeout(timer));
    raw.once('data', (first: Buffer) => {
      const isTls = startsTls(first);
      raw.pause().unshift(first);
      const socket = isTls ? this.trackTls(this.loadTls().accept(raw), address) : raw.resume();
      const judge = (bytes: Buffer): Verdict | undefined =>
        isTls || !this.needsTls(host) ? judgeHello(bytes, this.self, this.secret) : 'plain';
      const readGreeting = greetingReader(judge, (verdict, bytes) => {
        if (verdict === 'welcome') {
          clearTimeout(timer);
          return this.welcome(socket, bytes);
        }
        // Destroying it with bytes unread would reset the connection, and could lose the answer.
        socket.end(answer(verdict));
        this.noteRefusal(address, refusalCause(verdict, bytes));
      });
      readStream(socket, readGreeting);
    });
  }

  /** `bytes` is all that has come: the hello, and maybe more. */
  private welcome(accepted: Socket, bytes: Buffer): void {
    const bare = makeBare(accepted, (chunk, length) => this.receive(link, chunk, length, true));
    const socket = bare
      ? this.track(bare)
      : readStream(accepted, (chunk, length) => this.receive(link, chunk, length, false));
    socket.write(answer('welcome'));
    const link = this.open(senderOf(bytes), socket);
    this.receive(link, bytes.subarray(HELLO_BYTES), bytes.length - HELLO_BYTES, false);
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
    const link = new Link(socket, (message) => {
      this.learnFrom(message);
      this.listener.handle(peer, message);
    });
    if (!this.links.has(peer)) this.links.set(peer, link);
    socket.on('close', () => {
      if (this.links.get(peer) === link) this.links.delete(peer);
      if (this.isClosed) return;
      this.listener.handleLinkDown(peer);
      this.listener.idle();
    });
    return link;
  }

  private receive(link: Link, chunk: Uint8Array, length: number, isBare: boolean): void {
    link.receive(chunk, length);
    this.listener.idle(isBare);
  }
}
