import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { loadPlan } from '../src/config/load.ts';
import { maySpeakTls } from '../src/config/plugins/may-speak-tls.ts';

test.for([
  [false, "import { rewrite } from '@snf/runtime'; const use = rewrite;"],
  [true, "import { get } from 'node:https'; const use = get;"],
  [true, "const use = () => fetch('https://localhost');"],
  [true, "const use = () => import('node:' + 'tls');"],
  [true, "const use = () => require('node:tls');"],
  [true, "const use = () => globalThis['fe' + 'tch'];"],
])('that an NF may speak TLS is %s for %s', async ([expected, code]) => {
  const folder = mkdtempSync(join(tmpdir(), 'snf-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const path = join(folder, 'nf.ts');
  writeFileSync(path, `${code}\nexport default { name: 'x', processPacket: () => (use ? 'forward' : 'drop') };`);
  const { nfs } = await loadPlan({ sets: [], nf: `nat,${path}` });
  expect(nfs.map(maySpeakTls)).toEqual([false, expected]);
});
