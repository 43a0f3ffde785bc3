import { spawnSync } from 'node:child_process';

const SETPRIV_PATHS: readonly string[] = ['/usr/bin/setpriv', '/bin/setpriv'];
const FLAGS: readonly string[] = ['--pdeathsig', 'KILL'];

/**
 * What to put before a command, so that the kernel kills it when this process dies. A worker leaves when its link to
 * the supervisor closes, but a hung or stopped one cannot notice that.
 *
 * It is empty where no setpriv can do that. BusyBox's and older util-linux's lack the option, so each is tried.
 */
export function deathSignalPrefix(paths: readonly string[] = SETPRIV_PATHS): string[] {
  const setpriv = paths.find((path) => spawnSync(path, [...FLAGS, path, '--help'], { stdio: 'ignore' }).status === 0);
  return setpriv === undefined ? [] : [setpriv, ...FLAGS];
}
