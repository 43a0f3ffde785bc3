import { causeOf, UsageError } from '@snf/host';
import { AddressSet } from '@snf/packet';
import { type Endpoint, formatEndpoint } from '@snf/packet/internal';
import type { Ingress } from '@snf/ports';

export interface IngressFlags {
  vxlan?: Endpoint[];
  geneve?: Endpoint[];
  tun?: string[];
  peer?: string[];
  mirror?: boolean;
  gwlb?: boolean;
}

export function checkIngressFlags({ vxlan = [], geneve = [], tun = [], peer = [], mirror, gwlb }: IngressFlags): void {
  const tunnels = [...vxlan, ...geneve].map(formatEndpoint);
  const names = [...tunnels, ...tun];
  const twice = names.find((name, index) => names.indexOf(name) !== index);
  const faults: [isWrong: boolean | undefined, message: string][] = [
    [names.length === 0, 'say where traffic arrives: --vxlan ADDR:PORT, --geneve ADDR:PORT or --tun NAME'],
    [twice !== undefined, `${twice} is given twice; every ingress needs a place of its own`],
    [tunnels.length > 0 && peer.length === 0, 'a tunnel needs --peer CIDR, to say who may send to it'],
    [tunnels.length === 0 && peer.length > 0, '--peer applies to --vxlan and --geneve; a TUN device has no peers'],
    [mirror && gwlb, '--mirror sends nothing back and --gwlb sends everything back; choose one'],
    [mirror && tun.length > 0, '--mirror applies to --vxlan and --geneve, and cannot go with --tun'],
    [gwlb && geneve.length === 0, '--gwlb needs --geneve ADDR:6081'],
  ];
  for (const [isWrong, message] of faults) if (isWrong) throw new UsageError(message);
  try {
    new AddressSet(peer);
  } catch (error) {
    throw new UsageError(`--peer: ${causeOf(error)}`);
  }
}

/** TUN devices are opened here; a tunnel's socket is bound by its controller. */
export async function openIngresses(flags: IngressFlags): Promise<Ingress[]> {
  const { vxlan = [], geneve = [], tun = [], peer: peers = [] } = flags;
  const mode = flags.mirror ? 'mirror' : 'inline';
  const ingresses: Ingress[] = [
    ...vxlan.map((at): Ingress => ({ kind: 'vxlan', ...at, peers, mode })),
    ...geneve.map((at): Ingress => ({ kind: 'geneve', ...at, peers, mode: flags.gwlb ? 'gwlb' : mode })),
  ];
  for (const name of tun) {
    const { openTun } = await import('@snf/ports');
    const fd = await openTun(name).catch((error) => {
      throw new UsageError(causeOf(error));
    });
    ingresses.push({ kind: 'tun', name, fd });
  }
  return ingresses;
}
