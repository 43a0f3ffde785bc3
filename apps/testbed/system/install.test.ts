import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { MANUAL_NFS } from '../test/support/manual-nfs.ts';
import { ROOT } from '../test/support/readme.ts';
import { scratch } from '../test/support/snf.ts';
import { command } from './support/command.ts';

const INSTALL = ['npm', 'install', '--prefer-offline', '--no-audit'];

/** Each must pass the starter's type check. */
const TYPED = {
  ...MANUAL_NFS,
  'sni-filter.ts': readFileSync(join(ROOT, 'examples/sni-filter.ts'), 'utf8'),
  'bare.ts': `import { defineNf } from '@snf/runtime';
    defineNf({ name: 'bare', processPacket(packet) { if (packet.ttl < 2) return; packet.ttl--; return; } });
    defineNf({ name: 'none', processPacket() {} });
    defineNf({ name: 'some', processPacket(packet) { if (packet.ttl < 2) return 'reject'; } });
    // @ts-expect-error
    defineNf({ name: 'typo', processPacket: () => 'pass' });
    defineNf({
      name: 'guard',
      tickEvery: () => 30_000_000,
      processPacket(packet, ctx) {
        if (packet.dstPort === 23) return 'reject';
        if (packet.dstPort === 7) {
          ctx.reply({ payload: packet.payload });
          return 'drop';
        }
        if (packet.tcpMss > 1200) packet.tcpMss = 1200;
        ctx.share(packet.srcIp, packet.wireLength);
        return 'forward';
      },
      processShared(bytes, ctx) {
        const used = (ctx.get('used') ?? 0) + bytes;
        ctx.put('used', used);
        return used > 1e9 ? 'drop' : 'forward';
      },
      tickFlow(ctx) {
        ctx.emit({ stillOpen: ctx.flow });
      },
    });`,
};

async function expectWorkingInstallation(source: string) {
  const cwd = scratch({ 'package.json': '{}', 'mine.ts': readFileSync(join(ROOT, 'examples/first-ten.ts')) });
  const snf = (...args) => command(cwd, ['npx', '--no', '--', 'snf', ...args]);
  await command(cwd, [...INSTALL, source]);
  expect(existsSync(join(cwd, 'node_modules/@snf'))).toBe(false);
  await snf('gen', '-o', 'in.pcap', '--packets', '1000', '--flows', '4', '--pattern', 'uniform');
  const run = await snf('run', 'in.pcap', '--nf', './mine.ts,nat', '-o', 'out.pcap', '--report', 'run.html', '--json');
  expect(JSON.parse(run).packets).toMatchObject({ out: 40, dropped: 960 });
  expect(await snf('run', '--engine', 'sim')).toContain('nothing was lost');

  await snf('init');
  await command(cwd, INSTALL);
  expect(await command(cwd, ['npm', 'test'])).toContain('pass 2');
  for (const [name, code] of Object.entries(TYPED)) writeFileSync(join(cwd, name), code);
  await command(cwd, ['npm', 'run', 'typecheck']);
  expect(await snf('run', 'in.pcap', '--nf', './sni-filter.ts', '--engine', 'inline', '--json')).toContain('packets');
  const imported = "import('snf/protocols').then(({ tls }) => console.log(tls.name))";
  expect(await command(cwd, [process.execPath, '-e', imported])).toBe('tls\n');
  const [, schemaPath] = /\$schema=(.*)/.exec(readFileSync(join(cwd, 'snf.yaml'), 'utf8'));
  expect(existsSync(join(cwd, schemaPath))).toBe(true);
}

test("snf works when installed from the root's tarball", { timeout: 400_000 }, async () => {
  const folder = scratch();
  await command(ROOT, ['npm', 'pack', `--pack-destination=${folder}`]);
  await expectWorkingInstallation(join(folder, readdirSync(folder)[0]));
});

test.runIf(existsSync(join(ROOT, '.git')))('the last commit works when installed from git', { timeout: 400_000 }, () =>
  expectWorkingInstallation(`git+${pathToFileURL(join(ROOT, '.git', '..'))}`),
);
