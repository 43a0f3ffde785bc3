import type { Batch, BatchPool } from '../batch.ts';
import { Ecn } from '../ecn.ts';
import type { Libc } from '../libc.ts';
import { MAX_PENDING_SENDS, type SourceSockets, type TransportListener } from '../transport.ts';
import { Control, controlWords, Header, Level, Messages, Option } from './abi.ts';
import { Ring } from './courier-board.ts';
import type { Route } from './routes.ts';
import type { UdpSocket } from './socket.ts';

const DATAGRAMS_PER_CALL: number = 128;
/** The kernel's limits for one run. */
const MAX_SEGMENTS: number = 64;
const MAX_SEGMENTED_BYTES: number = 65_000;
/** Shorter runs gain little, and a capture on this machine shows a run as one datagram. */
const MIN_SEGMENTS: number = 4;
const RETRY_MS: number = 1;
const QUEUE_MASK: number = MAX_PENDING_SENDS - 1;

/** Writes a control message, and returns where the next one goes. */
function control(words: Int32Array, at: number, level: Level, type: Option, valueBytes: number, value: number): number {
  const lengthBytes = Control.data * 4 + valueBytes;
  words[at + Control.bytes] = lengthBytes;
  words[at + Control.bytes + 1] = 0;
  words[at + Control.level] = level;
  words[at + Control.type] = type;
  words[at + Control.data] = value;
  return at + controlWords(lengthBytes);
}

/** Another thread that makes calls on the listening socket, in order. After one that falls short it sends nothing until `goOn`. */
export interface Post {
  readonly isOpen: boolean;
  /** Which of the sender's calls is free, or -1. */
  readonly nextPlace: number;
  post(messages: number): void;
  goOn(): void;
}

export interface SenderOptions {
  readonly libc: Libc;
  readonly sockets: SourceSockets<UdpSocket>;
  readonly pool: BatchPool;
  readonly listener: TransportListener;
  readonly sendsRuns: boolean;
  readonly port: number;
}

/**
 * Sends many datagrams with each system call, straight from their batches. A run of equal ones for one peer is one
 * message, which the kernel or the card cuts up again: most of a send's cost is the walk through the kernel.
 */
export class Sender {
  private readonly options: SenderOptions;
  post: Post | undefined = undefined;
  /** One for each call that may be with the post. The first also serves this thread's. */
  private readonly calls: Messages[];
  /** How many messages each of them has. */
  private readonly callCounts: Int32Array = new Int32Array(Ring.sends);
  private postedCalls: number = 0;
  /** So many at the head are with the post. */
  private posted: number = 0;
  /** Set once a posted call has fallen short: only one on this thread tells why. */
  private fellShort: boolean = false;
  /** A ring of the datagrams that wait. A place counts from its `head`. */
  private readonly batches: (Batch | undefined)[] = new Array(MAX_PENDING_SENDS).fill(undefined);
  private readonly indexes: Uint16Array = new Uint16Array(MAX_PENDING_SENDS);
  private readonly fromPorts: Uint16Array = new Uint16Array(MAX_PENDING_SENDS);
  private head: number = 0;
  private waiting: number = 0;
  /** So many at the head were refused as a run, as they are when each needs fragments. */
  private singles: number = 0;
  /** Set while the socket's buffer is full. */
  private retry: NodeJS.Timeout | undefined = undefined;

  constructor(options: SenderOptions) {
    this.options = options;
    this.calls = Array.from(this.callCounts, () => new Messages(options.libc, DATAGRAMS_PER_CALL, DATAGRAMS_PER_CALL));
  }

  get addresses(): bigint[] {
    return this.calls.map(({ address }) => BigInt(address));
  }

  add(batch: Batch, index: number, fromPort: number): void {
    if (this.waiting === MAX_PENDING_SENDS) {
      this.options.listener.handleFullQueue();
      return;
    }
    const at = (this.head + this.waiting++) & QUEUE_MASK;
    batch.holds++;
    if (batch.address === 0) batch.address = this.options.libc.addressOf(batch.bytes);
    this.batches[at] = batch;
    this.indexes[at] = index;
    this.fromPorts[at] = fromPort;
    if (this.waiting - this.posted === DATAGRAMS_PER_CALL) this.flush();
  }

  flush(): void {
    const { post } = this;
    while (this.waiting > this.posted && this.retry === undefined) {
      const isForPost = post?.isOpen && !this.fellShort && this.fromPortAt(this.posted) === this.options.port;
      if (isForPost && post.nextPlace >= 0) this.postSome(post);
      else if (this.postedCalls === 0) this.sendSome();
      else return;
    }
  }

  /** For each posted call, in order. */
  handleSent(call: number, messages: number): void {
    this.posted -= this.removeSent(this.calls[call], messages);
    this.fellShort ||= messages < this.callCounts[call];
    if (--this.postedCalls > 0 || !this.fellShort) return;
    this.posted = 0;
    this.post?.goOn();
  }

  close(): void {
    this.resume();
    clearTimeout(this.retry);
    for (; this.waiting > 0; this.remove(1)) this.options.listener.handleSendFailure('the port was closed first');
  }

  private readonly resume = (): void => {
    clearTimeout(this.retry);
    this.retry = undefined;
    this.flush();
  };

  private sendSome(): void {
    const { libc, sockets } = this.options;
    const [messages] = this.calls;
    this.fellShort = false;
    this.layOut(0);
    const sent = libc.sendmmsg(sockets.at(this.fromPortAt(0)).fd, messages.words, this.callCounts[0], 0);
    if (sent < 0) this.handleRefusal(libc.error(), messages.words[Header.partCount]);
    else this.removeSent(messages, sent);
  }

  private postSome(post: Post): void {
    const call = post.nextPlace;
    this.posted = this.layOut(call);
    this.postedCalls++;
    post.post(this.callCounts[call]);
  }

  /** Fills a call with the first datagrams that are not posted, and returns the place after them. */
  private layOut(call: number): number {
    const { posted } = this;
    const fromPort = this.fromPortAt(posted);
    const limit = Math.min(this.waiting, posted + DATAGRAMS_PER_CALL);
    let end = posted + 1;
    while (end < limit && this.fromPortAt(end) === fromPort) end++;
    let count = 0;
    for (let place = posted; place < end; count++) {
      const datagrams = this.runLength(place, end);
      this.compose(this.calls[call], count, place, datagrams);
      place += datagrams;
    }
    this.callCounts[call] = count;
    return end;
  }

  /** Returns how many datagrams those messages had. */
  private removeSent({ words }: Messages, messages: number): number {
    let datagrams = 0;
    for (let message = 0; message < messages; message++) datagrams += words[message * Header.words + Header.partCount];
    this.remove(datagrams);
    return datagrams;
  }

  private handleRefusal({ code, message }: NodeJS.ErrnoException, datagrams: number): void {
    if (code === 'EAGAIN' || code === 'EINTR') this.retry = setTimeout(this.resume, RETRY_MS);
    else if (datagrams > 1) this.singles = datagrams;
    else {
      this.remove(1);
      this.options.listener.handleSendFailure(message);
    }
  }

  private runLength(place: number, end: number): number {
    if (!this.options.sendsRuns || place < this.singles) return 1;
    const first = this.batchAt(place);
    const firstIndex = this.indexAt(place);
    const sizeBytes = first.datagramBytes(firstIndex);
    const most = Math.min(end - place, MAX_SEGMENTS, Math.floor(MAX_SEGMENTED_BYTES / sizeBytes));
    let length = 1;
    for (; length < most; length++) {
      const batch = this.batchAt(place + length);
      const index = this.indexAt(place + length);
      if (batch.datagramBytes(index) !== sizeBytes || batch.peers[index] !== first.peers[firstIndex]) break;
      if (batch.outerEcns[index] !== first.outerEcns[firstIndex]) break;
    }
    return length < MIN_SEGMENTS ? 1 : length;
  }

  private compose(messages: Messages, message: number, place: number, datagrams: number): void {
    const { words } = messages;
    for (let part = place; part < place + datagrams; part++) {
      const batch = this.batchAt(part);
      const index = this.indexAt(part);
      messages.setPart(part - this.posted, batch.address + batch.datagramOffsets[index], batch.datagramBytes(index));
    }
    messages.setParts(message, place - this.posted, datagrams);
    const batch = this.batchAt(place);
    const index = this.indexAt(place);
    const { name, source, isIpv4 } = batch.peers[index] as Route;
    const nameAt = messages.nameAt(message);
    for (let i = 0; i < name.length; i++) words[nameAt + i] = name[i];
    const controlAt = messages.controlAt(message);
    let at = controlAt;
    for (let i = 0; i < source.length; i++) words[at++] = source[i];
    const ecn = batch.outerEcns[index];
    if (ecn !== Ecn.notCapable) {
      at = control(words, at, isIpv4 ? Level.ip : Level.ipv6, isIpv4 ? Option.IP_TOS : Option.IPV6_TCLASS, 4, ecn);
    }
    if (datagrams > 1) at = control(words, at, Level.udp, Option.UDP_SEGMENT, 2, batch.datagramBytes(index));
    words[message * Header.words + Header.controlBytes] = (at - controlAt) * 4;
  }

  private batchAt(place: number): Batch {
    return this.batches[(this.head + place) & QUEUE_MASK] as Batch;
  }

  private fromPortAt(place: number): number {
    return this.fromPorts[(this.head + place) & QUEUE_MASK];
  }

  private indexAt(place: number): number {
    return this.indexes[(this.head + place) & QUEUE_MASK];
  }

  private remove(datagrams: number): void {
    for (let i = 0; i < datagrams; i++) {
      this.options.pool.letGo(this.batchAt(0));
      this.batches[this.head] = undefined;
      this.head = (this.head + 1) & QUEUE_MASK;
    }
    this.waiting -= datagrams;
    this.singles = Math.max(0, this.singles - datagrams);
  }
}
