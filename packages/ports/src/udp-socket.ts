import { createSocket, type Socket, type SocketOptions } from 'node:dgram';
import { isIPv6 } from 'node:net';
import { formatEndpoint } from '@snf/packet/internal';

const BUFFER_BYTES: number = 4 * 1024 * 1024;
const MAX_SOURCE_SOCKETS: number = 512;

/** Binds at once, or throws the system's error. */
function bindUdp(address: string, port: number): Socket {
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

const BIND_CAUSES: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is in use by another program or a kernel tunnel device',
  EADDRNOTAVAIL: 'the address is not one of this machine',
  EACCES: 'permission denied; use a port above 1023, or grant CAP_NET_BIND_SERVICE',
  EAFNOSUPPORT: 'this machine has no IPv6',
};

/** Returns the smaller of the sizes that the system granted. */
function growBuffers(socket: Socket): number {
  try {
    socket.setRecvBufferSize(BUFFER_BYTES);
    socket.setSendBufferSize(BUFFER_BYTES);
  } catch {
    // The BSDs refuse what Linux silently caps; both show below.
  }
  const reportedBytes = Math.min(socket.getRecvBufferSize(), socket.getSendBufferSize());
  return process.platform === 'linux' ? reportedBytes / 2 : reportedBytes;
}

export function listenUdp(address: string, port: number, warn: (message: string) => void): Socket {
  let socket: Socket;
  try {
    socket = bindUdp(address, port);
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    throw new Error(`cannot listen on UDP ${formatEndpoint({ address, port })}: ${BIND_CAUSES[code] ?? message}`);
  }
  const grantedBytes = growBuffers(socket);
  if (grantedBytes < BUFFER_BYTES) {
    const cure = `sysctl -w net.core.rmem_max=${BUFFER_BYTES} net.core.wmem_max=${BUFFER_BYTES}`;
    warn(`the system caps socket buffers at ${grantedBytes} bytes, so bursts may be lost; on Linux, run: ${cure}`);
  }
  return socket;
}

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
    if (this.byPort.size === MAX_SOURCE_SOCKETS) {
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
