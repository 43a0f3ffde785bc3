import { closeSync, openSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import { formatAddress, parseAddress } from '@snf/packet';
import { onTestFinished } from 'vitest';

const koffi = process.platform === 'linux' ? (await import('koffi')).default : undefined;
const call = (declaration: string, ...args: unknown[]) => koffi?.load(null).func(declaration)(...args);

function socketName(address: string, port: number) {
  const name = Buffer.alloc(28);
  const [family, at, digits] = isIPv6(address) ? [10, 8, 32] : [2, 4, 8];
  name.writeUInt16LE(family);
  name.writeUInt16BE(port, 2);
  name.write(parseAddress(address).toString(16).padStart(digits, '0'), at, 'hex');
  return name;
}

/** A socket stays in the network namespace that it was made in. */
function within<T>(namespace: string | undefined, make: () => T): T {
  if (namespace === undefined) return make();
  const [own, other] = ['/proc/thread-self/ns/net', `/run/netns/${namespace}`].map((path) => openSync(path, 'r'));
  try {
    if (call('int setns(int, int)', other, 0) !== 0) throw new Error(`cannot enter ${namespace}`);
    return make();
  } finally {
    call('int setns(int, int)', own, 0);
    for (const fd of [own, other]) closeSync(fd);
  }
}

/** A UDP socket of Linux that sets and sees the outer TOS. It shares no code with the ports that it tests. */
export function rawPeer(address: string, wantedPort = 0, namespace?: string) {
  const isV6 = isIPv6(address);
  const fd = within(namespace, () => call('int socket(int, int, int)', isV6 ? 10 : 2, 0x80802, 0));
  onTestFinished(() => closeSync(fd));
  const set = (level: number, option: number, value: number) =>
    call('int setsockopt(int, int, int, void *, int)', fd, level, option, Int32Array.of(value), 4);
  const [level, tosOption, receiveTosOption] = isV6 ? [41, 67, 66] : [0, 1, 13];
  set(level, receiveTosOption, 1);
  const name = socketName(address, wantedPort);
  if (call('int bind(int, void *, int)', fd, name, 28) !== 0) throw new Error(`cannot bind ${address}`);
  call('int getsockname(int, void *, void *)', fd, name, Int32Array.of(28));
  const port = name.readUInt16BE(2);
  const heard: { bytes: Buffer; address: string; port: number; tos: number }[] = [];

  function receive(): boolean {
    const [data, from, control] = [2048, 128, 128].map((size) => Buffer.alloc(size));
    const words = (...values: (Buffer | number)[]) => {
      const array = new BigUint64Array(16);
      array.set(values.map((value) => (typeof value === 'number' ? BigInt(value) : (koffi?.address(value) ?? 0n))));
      return Buffer.from(array.buffer);
    };
    const part = words(data, data.length);
    const length = call('int recvmsg(int, void *, int)', fd, words(from, 28, part, 1, control, 128), 0);
    if (length < 0) return false;
    const source = isV6 ? BigInt(`0x${from.toString('hex', 8, 24)}`) : from.readUInt32BE(4);
    const bytes = data.subarray(0, length);
    heard.push({ bytes, address: formatAddress(source), port: from.readUInt16BE(2), tos: control[16] });
    return true;
  }

  return {
    port,
    send(bytes: Uint8Array, to: string, { toPort = port, tos = 0, hasChecksum = true } = {}) {
      set(level, tosOption, tos);
      // UDP_NO_CHECK6_TX
      if (isV6) set(17, 101, Number(!hasChecksum));
      const declaration = 'int sendto(int, void *, size_t, int, void *, int)';
      if (call(declaration, fd, bytes, bytes.length, 0, socketName(to, toPort), 28) < 0) throw new Error('not sent');
    },
    heard() {
      while (receive());
      return heard;
    },
  };
}
