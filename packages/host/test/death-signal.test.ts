import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { IS_WINDOWS } from '../../../apps/testbed/test/support/platform.ts';
import { scratch } from '../../../apps/testbed/test/support/snf.ts';
import { deathSignalPrefix } from '../src/local-launcher.ts';

test.skipIf(IS_WINDOWS)('only a setpriv that takes --pdeathsig is used', () => {
  const folder = scratch({
    old: '#!/bin/sh\n[ "$1" = --help ]\n',
    new: '#!/bin/sh\n[ "$1" = --help ] || { [ "$1 $2" = "--pdeathsig KILL" ] && shift 2 && exec "$@"; }\n',
  });
  const [missing, old, recent] = ['missing', 'old', 'new'].map((name) => join(folder, name));
  for (const path of [old, recent]) chmodSync(path, 0o755);
  expect(deathSignalPrefix([missing, old])).toEqual([]);
  expect(deathSignalPrefix([missing, old, recent])).toEqual([recent, '--pdeathsig', 'KILL']);
});
