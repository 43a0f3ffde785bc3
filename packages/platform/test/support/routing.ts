import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type LiveBatch, openPort } from '@snf/ports';
import { MessageReader, type Tunnel } from '@snf/ports/internal';
import { onTestFinished, vi } from 'vitest';
import { udpPeer } from '../../../ports/test/support/tunnel.ts';
import { Router } from '../../src/route/router.ts';

export const until = (isMet: () => boolean) => vi.waitUntil(isMet, { interval: 2, timeout: 10_000 });

/** Not IP, so nothing on the way changes it. */
export function frame(serial: number, length = 60) {
  const bytes = Buffer.alloc(length);
  bytes.write('02000000000102000000000288b5', 'hex');
  bytes.writeUInt32BE(serial, 14);
  return bytes;
}

/** A router on 127.0.0.1, and its peer on 127.0.0.2. */
export async function routing(settings: Partial<Tunnel> = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'snf-route-'));
  const peer = await udpPeer('127.0.0.2');
  const warnings: string[] = [];
  const tunnel: Tunnel = {
    ...{ kind: 'vxlan', address: '127.0.0.1', port: peer.port, peers: ['127.0.0.2/32'], mode: 'inline' },
    ...settings,
  };
  const open = (changes: Partial<Tunnel> = {}) =>
    Router.open([{ ...tunnel, ...changes }], { warn: (message) => warnings.push(message) }, Buffer.from('secret'));
  const site = {
    peer,
    warnings,
    router: await open(),
    send: (datagram: Buffer) => peer.socket.send(datagram, peer.port, '127.0.0.1'),
    async restart(changes?: Partial<Tunnel>) {
      await site.router.close();
      site.router = await open(changes);
    },
    async attach(tenant: string) {
      const path = join(folder, tenant);
      const onWanted = vi.fn();
      const route = site.router.attach(tenant, onWanted);
      await route.listen(path);
      return { route, path, tenant, onWanted };
    },
  };
  onTestFinished(async () => {
    await site.router.close();
    rmSync(folder, { recursive: true });
  });
  return site;
}

/** A function's port that keeps its batches, and returns every packet if it `echoes`. */
export async function functionAt({ path, tenant }: { path: string; tenant: string }, echoes = true) {
  const batches: LiveBatch[] = [];
  const serials: number[] = [];
  const early: LiveBatch[] = [];
  let receive = (batch: LiveBatch) => void early.push(batch);
  const listener = { receive: (batch: LiveBatch) => receive(batch), warn() {} };
  const port = await openPort({ kind: 'platform', path, tenant, isMirror: false }, listener);
  receive = (batch) => {
    batches.push(batch);
    for (let index = 0; index < batch.count; index++) {
      serials.push(batch.view.getUint32(batch.offsets[index] + 14));
      if (echoes) port.release(batch, index);
    }
    port.flush();
  };
  early.forEach(receive);
  return { port, batches, serials };
}

/** A bare connection, which keeps the bodies of the messages that it reads. */
export async function socketAt(path: string) {
  const bodies: Buffer[] = [];
  const reader = new MessageReader((_kind, _count, view, at, endAt) => {
    return bodies.push(Buffer.from(view.buffer.slice(at, endAt))) > 0;
  });
  const onread = { buffer: () => reader.space(), callback: (bytes: number) => reader.advance(bytes) };
  const socket = connect({ path, onread }).on('error', () => {});
  onTestFinished(() => void socket.destroy());
  await once(socket, 'connect');
  return { socket, bodies };
}

export function message(kind: number, records: Buffer[] = []) {
  const bytes = Buffer.concat([Buffer.alloc(8), ...records]);
  bytes.writeUInt16LE(kind, 0);
  bytes.writeUInt16LE(records.length, 2);
  bytes.writeUInt32LE(bytes.length - 8, 4);
  return bytes;
}
