import { getSystemErrorMap } from 'node:util';

export interface Watch {
  close(): void;
}

/** The system calls that Node lacks, or offers only with an exception for every empty read. Failures return -1. */
export interface Libc {
  socket(domain: number, type: number, protocol: number): number;
  ioctl(fd: number, request: number, argument: Uint8Array | number): number;
  read(fd: number, into: Uint8Array, sizeBytes: number): number;
  write(fd: number, from: Uint8Array, sizeBytes: number): number;
  writev(fd: number, parts: Int32Array, count: number): number;
  bind(fd: number, name: Uint8Array, nameBytes: number): number;
  connect(fd: number, name: Int32Array, nameBytes: number): number;
  getsockname(fd: number, name: Uint8Array, nameBytes: Int32Array): number;
  setsockopt(fd: number, level: number, option: number, value: Int32Array, valueBytes: number): number;
  getsockopt(fd: number, level: number, option: number, value: Int32Array, valueBytes: Int32Array): number;
  recvmmsg(fd: number, headers: Int32Array | bigint, count: number, flags: number, timeout: null): number;
  sendmmsg(fd: number, headers: Int32Array | bigint, count: number, flags: number): number;
  eventfd(value: number, flags: number): number;
  poll(fds: Int32Array, count: number, timeoutMs: number): number;
  /** 0 if there is none of that name. */
  interfaceIndex(name: string): number;
  /** Where an array's memory is. It stays there for as long as the array lives. */
  addressOf(array: Uint8Array | Int32Array): number;
  errno(): number;
  /** The last failure, with its `code`. */
  error(): Error & { readonly code?: string };
  /** Calls back from the event loop while the fd is readable, and a last time when it fails. */
  watch(fd: number, ready: (hasFailed: boolean) => void): Watch;
}

export async function loadLibcFor(feature: string): Promise<Libc> {
  if (process.platform !== 'linux') throw new Error(`${feature} needs Linux; use --vxlan or --geneve here`);
  const libc = await loadLibc();
  if (libc !== undefined) return libc;
  throw new Error(`${feature} needs the optional package koffi, which did not load; run: npm install koffi`);
}

/** Undefined if koffi is not installed, or this is not Linux. */
export async function loadLibc(): Promise<Libc | undefined> {
  const koffi = process.platform === 'linux' ? (await import('koffi').catch(() => undefined))?.default : undefined;
  if (koffi === undefined) return undefined;
  const errors = getSystemErrorMap();
  // The process itself, so that glibc and musl both do.
  const library = koffi.load(null);
  const ioctl = library.func('int ioctl(int fd, unsigned long request, ...)');
  return {
    socket: library.func('int socket(int domain, int type, int protocol)'),
    ioctl: (fd, request, argument) =>
      ioctl(fd, request, typeof argument === 'number' ? 'unsigned long' : 'void *', argument),
    read: library.func('long read(int fd, void *into, size_t size)'),
    write: library.func('long write(int fd, void *from, size_t size)'),
    writev: library.func('long writev(int fd, void *parts, int count)'),
    bind: library.func('int bind(int fd, void *name, uint32_t size)'),
    connect: library.func('int connect(int fd, void *name, uint32_t size)'),
    getsockname: library.func('int getsockname(int fd, void *name, void *size)'),
    setsockopt: library.func('int setsockopt(int fd, int level, int option, void *value, uint32_t size)'),
    getsockopt: library.func('int getsockopt(int fd, int level, int option, void *value, void *size)'),
    recvmmsg: library.func('int recvmmsg(int fd, void *headers, uint32_t count, int flags, void *timeout)'),
    sendmmsg: library.func('int sendmmsg(int fd, void *headers, uint32_t count, int flags)'),
    eventfd: library.func('int eventfd(uint32_t value, int flags)'),
    poll: library.func('int poll(void *fds, unsigned long count, int timeout)'),
    interfaceIndex: library.func('uint32_t if_nametoindex(const char *name)'),
    addressOf: (array) => Number(koffi.address(array)),
    errno: () => koffi.errno(),
    error(): NodeJS.ErrnoException {
      const errno = koffi.errno();
      const [code, text] = errors.get(-errno) ?? [`errno ${errno}`, 'unknown error'];
      return Object.assign(new Error(`${text} (${code})`), { code });
    },
    watch(fd: number, ready: (hasFailed: boolean) => void): Watch {
      let hasFailed = false;
      let pending: NodeJS.Immediate | undefined;
      function run(): void {
        pending = undefined;
        ready(hasFailed);
      }
      // Inside koffi's own callback, Node would neither run promises afterwards nor see an exception.
      const poll = koffi.node.poll(fd, { readable: true }, (status: unknown) => {
        // libuv's status comes before the events, which koffi's types leave out.
        hasFailed = Number(status) < 0;
        pending ??= setImmediate(run);
      });
      return {
        close(): void {
          clearImmediate(pending);
          poll.close();
        },
      };
    },
  };
}
