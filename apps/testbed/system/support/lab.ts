import { execFileSync, spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import type { PlatformStatus } from '@snf/platform';
import type { ServiceStatus } from '@snf/service';
import { onTestFinished } from 'vitest';
import { CLI } from '../../test/support/snf.ts';
import { launch, Service } from './lab-service.ts';
import { waitFor } from './wait.ts';

export const LAB_SCRIPT = fileURLToPath(new URL('../../../../examples/lab.sh', import.meta.url));
export const CLIENT = '10.0.0.2';
export const BACKENDS = ['192.0.2.1', '192.0.2.2'];
export const VIP = '198.51.100.1';
export const PUBLIC = '203.0.113.1';
export const NAT = { use: 'nat', inside: ['10.0.0.0/24'], public: [PUBLIC] };

export type Mode = 'vxlan' | 'tun' | 'tenants';
export type Tenant = 7 | 8;
type Role = 'client' | 'router' | 'server' | 'nf' | `${'client' | 'router' | 'server'}${Tenant}`;

const TUNNEL = ['--vxlan', '100.64.0.2:4789', '--peer', '100.64.0.1/32'];
const INGRESS = { vxlan: TUNNEL, tenants: TUNNEL, tun: ['--tun', 'snf0'] };

/** Answers with both ends of the connection, as it sees them. The body of /download is its standard input. */
const WEB_SERVER = `
http.createServer((request, response) => {
  console.log(request.url);
  if (request.url === '/download') process.stdin.pipe(response);
  else response.end(JSON.stringify({ from: request.socket.remoteAddress, to: request.socket.localAddress }));
}).listen(80, '0.0.0.0', () => console.log('listening'));`;

/** Asks the kernel directly: a fault in lab.sh must fail the tests, not skip them. */
function whyNoLab(mode: Mode): string | undefined {
  const name = `snf-probe-${process.pid}`;
  const device = mode === 'tun' ? 'tuntap add dev probe mode tun' : 'link add probe type vxlan id 1 dstport 4789';
  const refusalOf = (args: string) => {
    const { status, error, stderr } = spawnSync('ip', args.split(' '), { encoding: 'utf8' });
    return status === 0 ? undefined : `needs network namespaces and ${mode}: ${error?.message ?? stderr.trim()}`;
  };
  const refusal = refusalOf(`netns add ${name}`);
  if (refusal) return refusal;
  const deviceRefusal = refusalOf(`-n ${name} ${device}`);
  execFileSync('ip', ['netns', 'delete', name]);
  return deviceRefusal;
}

let labs = 0;

/** The lab of examples/lab.sh. It goes when the test ends, with all that was started in it. */
export function startLab(mode: Mode, skip: (reason: string) => never) {
  const reason = whyNoLab(mode);
  if (reason) skip(reason);
  const prefix = `snf-test-${process.pid}-${labs++}`;
  const instructions = execFileSync(LAB_SCRIPT, ['up', mode, prefix], { encoding: 'utf8' });
  onTestFinished(() => void execFileSync(LAB_SCRIPT, ['down', prefix], { stdio: 'pipe' }));
  const enter = (role: Role) => ['ip', 'netns', 'exec', `${prefix}-${role}`];

  function start(role: Role, ...command: string[]) {
    const program = launch([...enter(role), ...command]);
    onTestFinished(() => program.stop('SIGKILL'));
    return program;
  }

  async function startService<Status>(...args: string[]) {
    const service = new Service<Status>([process.execPath, CLI, ...args, ...INGRESS[mode]], 9100, enter('nf'));
    onTestFinished(() => service.stop());
    await service.ready();
    return service;
  }

  return {
    prefix,
    instructions,
    start,
    run: (role: Role, ...command: string[]) => start(role, ...command).done,

    serve: (...flags: string[]) => startService<ServiceStatus>('serve', ...flags),
    platform: (dir: string, ...flags: string[]) => startService<PlatformStatus>('platform', dir, ...flags),

    async webServer(role: Role = 'server') {
      const server = start(role, process.execPath, '--eval', WEB_SERVER);
      await waitFor('the web server', () => server.stdout().includes('listening'));
      return server;
    },
  };
}

export function curl(url: string, timeoutSeconds = 10): string[] {
  return ['curl', '--silent', '--show-error', '--fail', '--noproxy', '*', '--max-time', `${timeoutSeconds}`, url];
}
