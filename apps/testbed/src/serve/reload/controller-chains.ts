import type { ChainOutline } from '@snf/core';
import type { LiveController } from '@snf/service/controller';
import { loadChain } from '../../config/plugins/load-chain.ts';
import type { ChainSpec } from '../../run/supervise.ts';
import { ChainThread } from './chain-thread.ts';

/** Traffic waits no longer than this for a chain to load. */
const MAX_STALL_MS: number = 100;

interface Loaded {
  readonly chain: ChainOutline;
  /** Where its stages run, if not here. */
  readonly thread?: ChainThread;
}

/**
 * For a controller that carries packets. A call to another thread makes each new flow dearer, so a chain stays there
 * only if its trial shows that loading it here would hold traffic up. The NFs that share are called too often
 * for that, and are loaded here in any case.
 */
async function loadBesideTraffic(spec: ChainSpec): Promise<Loaded> {
  if (spec.nfs.some(({ source }) => !('standIn' in source))) {
    const thread = new ChainThread(spec);
    const chain = await thread.loaded();
    if (chain.loadMs > MAX_STALL_MS) {
      const sharing = spec.nfs.filter(({ name }) => chain.sharing.includes(name));
      const { sharers } = await loadChain(sharing, spec).catch((error) => {
        thread.close();
        throw error;
      });
      return { chain: { ...chain, sharers }, thread };
    }
    thread.close();
  }
  return { chain: await loadChain(spec.nfs, spec) };
}

/** The chain that a live controller has, and the one that a reload has prepared. */
export class ControllerChains {
  /** Undefined in a standby. */
  private live: LiveController | undefined = undefined;
  private current: Loaded;
  private next: (Loaded & { readonly generation: number }) | undefined = undefined;

  constructor(chain: ChainOutline) {
    this.current = { chain };
  }

  get chain(): ChainOutline {
    return this.current.chain;
  }

  async prepare(spec: ChainSpec, generation: number): Promise<void> {
    // The supervisor that prepared it may have died before its word to commit.
    if (this.next !== undefined && this.live?.follows(this.next.chain)) this.commit();
    const loaded = this.live === undefined ? { chain: await loadChain(spec.nfs, spec) } : await loadBesideTraffic(spec);
    try {
      await this.live?.prepare(loaded.chain, generation);
    } catch (error) {
      loaded.thread?.close();
      throw error;
    }
    this.next?.thread?.close();
    this.next = { ...loaded, generation };
  }

  /** Call it before the leader's first roster, since a reload may be under way. */
  lead(live: LiveController): void {
    this.live = live;
    // One whose stages do not fit belongs to a reload that has failed.
    if (this.next !== undefined) live.prepare(this.next.chain, this.next.generation).catch(() => {});
  }

  /** A leader goes by the roster, and may need the old stages a little longer. */
  commit(): void {
    const { current, next, live } = this;
    if (next === undefined) return;
    this.current = next;
    this.next = undefined;
    void live?.switched(next.chain).then(() => current.thread?.close());
  }
}
