import { causeOf, UsageError } from '@snf/host';
import { AddressSet } from '@snf/packet';
import { type Endpoint, formatEndpoint } from '@snf/packet/internal';
import type { Ingress } from '@snf/ports';

export interface IngressFlags {
  vxlan?: Endpoint[];
  geneve?: Endpoint[];
  tun?: string[];
  interface?: string[];
  peer?: string[];
  mirror?: boolean;
  gwlb?: boolean;
  offloads?: boolean;
}

export function checkIngressFlags(flags: IngressFlags): void {
  const { vxlan = [], geneve = [], tun = [], interface: interfaces = [], peer = [], mirror, gwlb } = flags;
  const tunnels = [...vxlan, ...geneve].map(formatEndpoint);
  const names = [...tunnels, ...tun, ...interfaces];
  const twice = names.find((name, index) => names.indexOf(name) !== index);
  const faults: [isWrong: boolean | undefined, message: string][] = [
    [
      names.length === 0,
      'say where traffic arrives: --vxlan ADDR:PORT, --geneve ADDR:PORT, --tun NAME or --interface NAME',
    ],
    [twice !== undefined, `${twice} is given twice; every ingress needs a place of its own`],
    [tunnels.length > 0 && peer.length === 0, 'a tunnel needs --peer CIDR, to say who may send to it'],
    [
      tunnels.length === 0 && peer.length > 0,
      '--peer applies to --vxlan and --geneve; a TUN device or an interface has no peers',
    ],
    [mirror && gwlb, '--mirror sends nothing back and --gwlb sends everything back; choose one'],
    [mirror && tun.length > 0, '--mirror applies to --vxlan and --geneve, and cannot go with --tun'],
    [
      interfaces.length > 0 && names.length > interfaces.length && !mirror,
      '--interface only listens, so it can go only with other interfaces, and with tunnels under --mirror',
    ],
    [flags.offloads === false && tun.length === 0, '--no-offloads applies to --tun'],
    [gwlb && geneve.length === 0, '--gwlb needs --geneve ADDR:6081'],
  ];
  for (const [isWrong, message] of faults) if (isWrong) throw new UsageError(message);
  try {
    new AddressSet(peer);
  } catch (error) {
    throw new UsageError(`--peer: ${causeOf(error)}`);
  }
}

export function checkGwlbChain({ names, stages }: { names: readonly string[]; stages: readonly unknown[] }): void {
  const translator = names.find((_, index) => stages[index] !== undefined);
  if (translator === undefined) return;
  throw new UsageError(
    `--gwlb: ${translator} translates addresses or ports, and Gateway Load Balancer drops a packet that comes back so changed`,
  );
}

/** TUN devices and interfaces are opened here; a tunnel's socket is bound by its controller. */
export async function openIngresses(flags: IngressFlags): Promise<Ingress[]> {
  const { vxlan = [], geneve = [], peer: peers = [] } = flags;
  const mode = flags.mirror ? 'mirror' : 'inline';
  const ingresses: Ingress[] = [
    ...vxlan.map((at): Ingress => ({ kind: 'vxlan', ...at, peers, mode })),
    ...geneve.map((at): Ingress => ({ kind: 'geneve', ...at, peers, mode: flags.gwlb ? 'gwlb' : mode })),
  ];
  for (const kind of ['tun', 'interface'] as const) {
    for (const name of flags[kind] ?? []) {
      const { openTun, openInterface } = await import('@snf/ports');
      const fd = await (kind === 'tun' ? openTun : openInterface)(name).catch((error) => {
        throw new UsageError(causeOf(error));
      });
      ingresses.push({ kind, name, fd, offloads: flags.offloads !== false });
    }
  }
  return ingresses;
}
