import { MAX_TUNNEL_DEPTH } from '@snf/packet/internal';

export type Tunnels = 'open' | 'closed';

/** How many tunnels are opened for a chain. Without a setting, its NFs decide. */
export function depthLimitOf(chain: { readonly insideTunnels: boolean }, setting: Tunnels | undefined): number {
  return (setting === undefined ? chain.insideTunnels : setting === 'open') ? MAX_TUNNEL_DEPTH : 0;
}
