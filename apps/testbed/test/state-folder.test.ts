import {
  appendFileSync,
  cpSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { StateFolder } from '@snf/service/state';
import { expect, test, vi } from 'vitest';
import { scratch } from './support/snf.ts';
import { STORED } from './support/state.ts';

const MANIFEST = 'snf-state.json';

function stored() {
  const path = join(scratch(), 'state');
  cpSync(STORED, path, { recursive: true });
  const [{ ingress, nfs, journals }] = JSON.parse(readFileSync(join(path, MANIFEST), 'utf8')).ingresses;
  const log = { info: vi.fn(), warn: vi.fn(), error: vi.fn() };
  const open = (options = {}) => StateFolder.open(path, { ingresses: [ingress], nfs, maxFlows: 100, log, ...options });
  return { path, log, open, ingress, manifest: join(path, MANIFEST), journal: join(path, journals[0].name) };
}

const contentsOf = (path) => readdirSync(path).map((name) => [name, readFileSync(join(path, name), 'hex')]);
const edit = (path, from, to) => writeFileSync(path, readFileSync(path, 'utf8').replace(from, to));
function flip(path, at) {
  const bytes = readFileSync(path);
  bytes[at] ^= 0x40;
  writeFileSync(path, bytes);
}

test.each([
  ['a short journal', ({ journal }) => truncateSync(journal, 100), /is cut short/],
  ['a changed byte', ({ journal }) => flip(journal, 40), /\.bin is damaged: its checksum/],
  ['a changed length', ({ journal }) => flip(journal, 3), /\.bin is damaged: a block/],
  ['a missing journal', ({ journal }) => rmSync(journal), /cannot be read: no such file/],
  ['a short manifest', ({ manifest }) => truncateSync(manifest, 50), /is damaged: it is not JSON/],
  ['an edited manifest', ({ manifest }) => edit(manifest, 'vxlan', 'geneve'), /json is damaged: its checksum/],
  ['a missing manifest', ({ manifest }) => rmSync(manifest), /json is missing/],
  ["another program's manifest", ({ manifest }) => writeFileSync(manifest, 'null'), /not written by snf/],
  [
    'a newer format',
    ({ manifest }) => edit(manifest, '"version": 1', '"version": 2'),
    /newer snf wrote it, in format 2/,
  ],
  [
    "another program's files",
    ({ path }) => {
      rmSync(path, { recursive: true });
      mkdirSync(path);
      writeFileSync(join(path, 'notes.txt'), 'mine');
    },
    /holds "notes.txt" and no state of snf/,
  ],
])('a folder with %s is refused and left as it is', async (_, spoil, cause) => {
  const folder = stored();
  spoil(folder);
  const before = contentsOf(folder.path);
  await expect(folder.open()).rejects.toThrow(cause);
  expect(contentsOf(folder.path)).toEqual(before);
});

test('flows that would not fit, or whose ports would be shared out anew, are refused', async () => {
  const { open, ingress, path } = stored();
  await expect(open({ maxFlows: 1 })).rejects.toThrow(/holds \d+ flows .* flows.max is 1/);
  await expect(open({ ingresses: [ingress, 'tun snf0'] })).rejects.toThrow(`those of ${ingress}; give as many`);
  expect(contentsOf(path)).toEqual(contentsOf(STORED));
});

test('a folder is locked for as long as it is open', async () => {
  const { open } = stored();
  const first = await open();
  await expect(open()).rejects.toThrow('locked by another snf serve');
  await first.close();
  await (await open()).close();
});

test('what a crash in a checkpoint leaves is no fault', async () => {
  const { open, path, journal, manifest } = stored();
  appendFileSync(journal, 'half a block');
  writeFileSync(`${manifest}.new`, '{');
  writeFileSync(join(path, 'flows-0-000000000000.bin'), 'half a journal');
  await (await open()).close();
  expect(readdirSync(path)).not.toContain('flows-0-000000000000.bin');
});

test('a manifest that cannot be written keeps the journals of the last one, and fails the drain', async () => {
  const { open, path, manifest, log } = stored();
  const folder = await open();
  mkdirSync(`${manifest}.new`);
  const checkpoint = { nfs: [], flows: 0, journals: [] };
  folder.handleNote({ type: 'state', lane: 0, event: 'checkpoint', checkpoint, isLast: true });
  await expect(folder.close()).rejects.toThrow();
  expect(log.error).toHaveBeenCalledOnce();
  rmSync(`${manifest}.new`, { recursive: true });
  expect(contentsOf(path)).toEqual(contentsOf(STORED));
});
