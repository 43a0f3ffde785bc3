import { expect, test } from 'vitest';
import { CLI, scratch } from '../test/support/snf.ts';
import { command } from './support/command.ts';

const ESCAPE = '\x1b[';
/** A paced second of traffic outlasts the quiet time before progress is shown. */
const RUN = '"$NODE" "$CLI" run in.pcap --engine inline --speed 1';

test('colour and progress appear only on a terminal, and not with NO_COLOR', async () => {
  const cwd = scratch();
  const env = { NODE: process.execPath, CLI, TERM: 'xterm', NO_COLOR: '', SHELL: '/bin/sh' };
  const onTerminal = (line, more = {}) => command(cwd, ['script', '-qec', line, '/dev/null'], { ...env, ...more });
  await command(cwd, [process.execPath, CLI, 'gen', '-o', 'in.pcap', '--packets=2000', '--size=1000', '--rate=12Mbps']);
  expect(await onTerminal(RUN)).toContain(`${ESCAPE}K`);
  expect(await onTerminal('"$NODE" "$CLI" list')).toContain(`${ESCAPE}1m`);
  const both = `${RUN} && "$NODE" "$CLI" list`;
  expect(await onTerminal(both, { NO_COLOR: '1' })).not.toContain(ESCAPE);
  expect(await command(cwd, ['sh', '-c', `(${both}) 2>&1`], env)).not.toContain(ESCAPE);
});
