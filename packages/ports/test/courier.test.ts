import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { buildFrame } from '@snf/packet';
import { buildSync } from 'esbuild';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { loadLibc } from '../src/libc.ts';
import { nameOf, UdpSocket } from '../src/linux/socket.ts';
import { TunnelPort } from '../src/tunnel/port.ts';
import { wayBackOf } from '../src/way-back.ts';
import { udpPeer, vxlan } from './support/tunnel.ts';

const BURST = 100;
const until = (check: () => void) => vi.waitFor(check, { interval: 1, timeout: 20_000 });
const frame = buildFrame({ src: '10.0.0.1', dst: '192.0.2.1', payload: 'hello' });

function builtThread() {
  const cache = fileURLToPath(new URL('../../../node_modules/.cache', import.meta.url));
  mkdirSync(cache, { recursive: true });
  const folder = mkdtempSync(join(cache, 'courier-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const outfile = join(folder, 'thread.mjs');
  const entryPoints = [fileURLToPath(new URL('../src/courier-thread.ts', import.meta.url))];
  buildSync({ entryPoints, outfile, bundle: true, format: 'esm', platform: 'node', external: ['koffi'] });
  return pathToFileURL(outfile);
}

/** A port that returns each datagram, and before every 77th tries one that is too long to be sent. */
async function echoing(threadUrl?: URL) {
  // Time stands still, so any traffic is heavy.
  const clock = vi.spyOn(performance, 'now').mockReturnValue(1);
  onTestFinished(() => clock.mockRestore());
  const libc = await loadLibc();
  const peer = await udpPeer('127.0.0.2');
  const seen = { sent: 0, readHere: 0, warnings: [] };
  const recvmmsg = (...given) => {
    const count = libc.recvmmsg(...given);
    seen.readHere += Math.max(0, count);
    return count;
  };
  const tooLong = new DataView(new ArrayBuffer(65_530));
  function receive(batch) {
    for (let i = 0; i < batch.count; i++) {
      if (batch.tenants[i] % 77 === 0) port.sendDatagram(wayBackOf(batch, i), tooLong, 0, 8, tooLong.byteLength);
      port.release(batch, i);
    }
    port.flush();
    port.recycle(batch);
  }
  const ingress = {
    kind: 'vxlan',
    address: '127.0.0.1',
    port: peer.port,
    peers: ['127.0.0.2'],
    mode: 'inline',
  } as const;
  const port = new TunnelPort(
    ingress,
    { receive, warn: (text) => seen.warnings.push(text) },
    { ...libc, recvmmsg },
    threadUrl,
  );
  onTestFinished(() => port.close());
  async function exchange(count: number) {
    for (let i = 0; i < count; i++) peer.socket.send(vxlan(++seen.sent, frame), peer.port, '127.0.0.1');
    await until(() => expect(peer.heard.length).toBe(seen.sent));
  }
  function expectAllInOrder() {
    expect(peer.heard.findIndex(({ bytes }, index) => !bytes.equals(vxlan(index + 1, frame)))).toBe(-1);
    expect(port.discards().sendFailed).toBe(Math.floor(seen.sent / 77));
  }
  return { libc, port, peer, seen, exchange, expectAllInOrder };
}

describe.runIf(process.platform === 'linux')('a tunnel under load', () => {
  it('keeps the order while a second thread takes the socket over and gives it back', async () => {
    const { port, seen, exchange, expectAllInOrder } = await echoing(builtThread());
    async function load(asideDatagrams: number) {
      while (seen.sent - seen.readHere < asideDatagrams && seen.sent < 500_000) await exchange(BURST);
      expect(seen.sent - seen.readHere).toBeGreaterThanOrEqual(asideDatagrams);
    }
    await load(1000);
    for (const { readHere } = seen; seen.readHere === readHere; ) await exchange(1);
    await load(seen.sent - seen.readHere + 1);
    await port.close();
    expectAllInOrder();
  });

  it('goes on alone if the thread cannot start', async () => {
    const { seen, exchange, expectAllInOrder } = await echoing(new URL('./missing.js', import.meta.url));
    while (!seen.warnings.some((text) => text.includes('second thread'))) await exchange(BURST);
    await exchange(BURST);
    expectAllInOrder();
  });

  it('parts datagrams that the kernel hands over as one message', async () => {
    const { libc, peer, seen } = await echoing();
    const datagrams = [1, 2, 3, 4].map((vni) => vxlan(vni, vni < 4 ? frame : frame.subarray(0, -1)));
    const sender = new UdpSocket(libc, '127.0.0.2', 0);
    onTestFinished(() => sender.close());
    const [udp, segmentOption] = [17, 103];
    libc.setsockopt(sender.fd, udp, segmentOption, Int32Array.of(datagrams[0].length), 4);
    const name = nameOf(libc, '127.0.0.1', peer.port);
    libc.connect(sender.fd, name, name.length);
    const run = Buffer.concat(datagrams);
    expect(libc.write(sender.fd, run, run.length)).toBe(run.length);
    await until(() => expect(peer.heard.map(({ bytes }) => bytes)).toEqual(datagrams));
    expect(seen.readHere).toBe(1);
  });
});
