export interface Watch {
  close(): void;
}

/** The system calls that Node lacks, or offers only with an exception for every empty read. Failures return -1. */
export interface Libc {
  socket(domain: number, type: number, protocol: number): number;
  ioctl(fd: number, request: number, argument: Uint8Array): number;
  read(fd: number, into: Uint8Array, sizeBytes: number): number;
  errno(): number;
  /** Calls back from the event loop while the fd is readable, and when it fails. */
  watch(fd: number, ready: () => void): Watch;
}

export type Koffi = typeof import('koffi').default;

/** Undefined if it is not installed, or this is not Linux. */
export async function loadKoffi(): Promise<Koffi | undefined> {
  return process.platform === 'linux' ? (await import('koffi').catch(() => undefined))?.default : undefined;
}

export async function loadLibc(): Promise<Libc> {
  if (process.platform !== 'linux') throw new Error('TUN needs Linux; use --vxlan or --geneve here');
  const koffi = await loadKoffi();
  if (koffi === undefined) {
    throw new Error('TUN needs the optional package koffi, which did not load; run: npm install koffi');
  }
  // The process itself, so that glibc and musl both do.
  const library = koffi.load(null);
  const ioctl = library.func('int ioctl(int fd, unsigned long request, ...)');
  return {
    socket: library.func('int socket(int domain, int type, int protocol)'),
    ioctl: (fd, request, argument) => ioctl(fd, request, 'void *', argument),
    read: library.func('long read(int fd, void *into, size_t size)'),
    errno: () => koffi.errno(),
    watch(fd: number, ready: () => void): Watch {
      let pending: NodeJS.Immediate | undefined;
      function run(): void {
        pending = undefined;
        ready();
      }
      // Inside koffi's own callback, Node would neither run promises afterwards nor see an exception.
      const poll = koffi.node.poll(fd, { readable: true }, () => {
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
