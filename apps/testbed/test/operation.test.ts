import { readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { countLines, EventLog, fileAppender, UsageRecord } from '@snf/service/records';
import { expect, onTestFinished, test, vi } from 'vitest';
import { parseEndpoint, parseTunnelEndpoint } from '../src/commands/flags.ts';
import { checkIngressFlags } from '../src/serve/ingresses.ts';
import { openRecords } from '../src/serve/open-records.ts';
import { Reloader } from '../src/serve/reloader.ts';
import { jsonLines } from './support/service.ts';
import { scratch } from './support/snf.ts';

const newLog = () => ({ info: vi.fn(), warn: vi.fn(), error: vi.fn() });
const used = (tenant, packets) => ({ tenant, nf: 'nat', packets, bytes: packets * 100, busyUs: packets * 7 });

test('usage is gathered by interval, and idle time writes nothing', async () => {
  vi.useFakeTimers({ now: 0 });
  onTestFinished(() => void vi.useRealTimers());
  let text = '';
  const record = new UsageRecord(async (lines) => {
    text += lines;
    return { lines: countLines(lines) };
  }, newLog());
  await vi.advanceTimersByTimeAsync(61_000);
  record.add([used('1', 2), used('2', 0), used('1', 3)]);
  await vi.advanceTimersByTimeAsync(60_000);
  expect(await record.close()).toEqual([]);
  expect(jsonLines(text)).toEqual([
    { version: 1, start: '1970-01-01T00:01:00.000Z', end: '1970-01-01T00:01:05.000Z', ...used('1', 5) },
  ]);
});

test('a full disk loses no usage and bills none twice', async () => {
  const [written, log] = [[], newLog()];
  let room = 1;
  const record = new UsageRecord(async (text) => {
    const fitting = jsonLines(text).slice(0, room);
    written.push(...fitting);
    room -= fitting.length;
    return { lines: fitting.length, error: fitting.length < countLines(text) ? new Error('full') : undefined };
  }, log);
  for (let round = 0; round < 4; round++) {
    record.add([used('1', 1), used('2', 10)]);
    await record.flush();
  }
  expect(record.waitingLines).toBe(1);
  expect(log.error).toHaveBeenCalledOnce();
  room = 2;
  const left = await record.close();
  expect(written).toMatchObject([used('1', 1), used('2', 10), used('1', 3)]);
  expect(left).toMatchObject([used('2', 30)]);
});

test('an append ends a torn last line first, and follows a rotation', async () => {
  const path = join(scratch({ record: '{"a":1}\n{"a' }), 'record');
  const append = fileAppender(path, { sync: true });
  expect(await append('{"a":2}\n')).toEqual({ lines: 1 });
  renameSync(path, `${path}.1`);
  await append('{"a":3}\n');
  expect(readFileSync(`${path}.1`, 'utf8')).toBe('{"a":1}\n{"a\n{"a":2}\n');
  expect(readFileSync(path, 'utf8')).toBe('{"a":3}\n');
});

test('records go neither into an input nor into each other', () => {
  const folder = scratch({ config: '' });
  const [config, both] = [join(folder, 'config'), join(folder, 'both')];
  expect(() => openRecords({ events: config }, [config], newLog())).toThrow('already uses that file');
  expect(() => openRecords({ events: both, usage: both }, [], newLog())).toThrow('already uses that file');
});

test('a stalled reader costs events, which are counted, and not memory', async () => {
  let resume = () => {};
  const stalled = new Promise((resolve) => {
    resume = resolve;
  });
  const log = newLog();
  const events = new EventLog((text) => stalled.then(() => ({ lines: countLines(text) })), log);
  const megabyte = `${'x'.repeat(1 << 20)}\n`;
  for (let index = 0; index < 30; index++) events.write(megabyte);
  resume();
  await events.close();
  expect(events.counts).toEqual({ written: 9, dropped: 21 });
  expect(log.warn).toHaveBeenCalledOnce();
});

test('reloads wait for the start and for each other, and a burst makes one more', async () => {
  const finishes = [];
  const service = { reload: () => new Promise((resolve) => finishes.push(resolve)), noteFailedReload: vi.fn() };
  const [load, log] = [vi.fn(async () => ({ nfs: [] })), newLog()];
  const reloader = new Reloader(load, log);
  reloader.request();
  expect(load).not.toHaveBeenCalled();
  reloader.start(service);
  for (let index = 0; index < 3; index++) reloader.request();
  for (const count of [1, 2]) {
    await vi.waitFor(() => expect(finishes).toHaveLength(count));
    expect(load).toHaveBeenCalledTimes(count);
    finishes.at(-1)();
  }
  await vi.waitFor(() => expect(log.info).toHaveBeenCalledTimes(2));
  expect(load).toHaveBeenCalledTimes(2);
});

test('an endpoint is an IP address and a port', () => {
  expect(parseEndpoint('[::1]:80')).toEqual({ address: '::1', port: 80 });
  expect(parseEndpoint('localhost:0')).toEqual({ address: '127.0.0.1', port: 0 });
  for (const bad of ['4789', '::1:80', '1.2.3:80', '1.2.3.4', '1.2.3.4:65536', '1.2.3.4:0']) {
    expect(() => parseTunnelEndpoint(bad), bad).toThrow(/port/);
  }
});

const AT = [{ address: '127.0.0.1', port: 4789 }];

test.each([
  [{}, 'say where traffic arrives'],
  [{ vxlan: AT }, 'needs --peer'],
  [{ vxlan: AT, peer: ['10.0.0.0/33'] }, '--peer: "10.0.0.0/33" is not a network'],
  [{ vxlan: AT, geneve: AT, peer: ['::1'] }, 'given twice'],
  [{ vxlan: AT, peer: ['::1'], gwlb: true }, 'needs --geneve'],
  [{ geneve: AT, peer: ['::1'], gwlb: true, mirror: true }, 'choose one'],
  [{ tun: ['snf0'], mirror: true }, 'cannot go with --tun'],
])('the flags %j are refused', (flags, message) => {
  expect(() => checkIngressFlags(flags)).toThrow(message);
});
