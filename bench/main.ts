import { mkdtempSync, rmSync } from 'node:fs';
import { availableParallelism, cpus, loadavg, tmpdir, totalmem } from 'node:os';
import { join } from 'node:path';
import { benchChaos } from './chaos/main.ts';
import { benchControllers } from './controllers.ts';
import { benchIds } from './ids/main.ts';
import { benchIdsCases } from './ids-cases.ts';
import { benchLive, LIVE_PARTS } from './live/main.ts';
import { cases as capture } from './micro/capture.ts';
import { cases as clocks } from './micro/clocks.ts';
import { cases as core } from './micro/core.ts';
import { cases as flowlet } from './micro/flowlet.ts';
import { cases as flows } from './micro/flows.ts';
import { cases as ft } from './micro/ft.ts';
import { cases as ids } from './micro/ids.ts';
import { cases as nfs } from './micro/nfs.ts';
import { cases as packet } from './micro/packet.ts';
import { cases as packing } from './micro/packing.ts';
import { cases as replication } from './micro/replication.ts';
import { cases as runtime } from './micro/runtime.ts';
import { runMicro } from './micro.ts';
import type { MicroCase } from './micro-case.ts';
import { benchOverload } from './overload.ts';
import { raceNat } from './peers/nat.ts';
import { benchPlatform } from './platform/main.ts';
import { benchRecovery } from './recovery.ts';
import { benchReload } from './reload.ts';
import { benchScaling } from './scaling/main.ts';
import { benchShared } from './shared/main.ts';
import { benchSim } from './sim.ts';
import { benchState } from './state/state.ts';
import { benchTakeover } from './state/takeover.ts';

const MICRO: Record<string, MicroCase[]> = {
  capture,
  clocks,
  core,
  flowlet,
  flows,
  ft,
  ids,
  nfs,
  packet,
  packing,
  replication,
  runtime,
};

/** Each part gets an empty folder, which is removed after it. */
const PARTS: Record<string, (folder: string) => void | Promise<void>> = {
  chaos: benchChaos,
  controllers: benchControllers,
  ids: benchIds,
  'ids-cases': benchIdsCases,
  live: benchLive,
  ...LIVE_PARTS,
  micro: () => runMicro(MICRO),
  nat: raceNat,
  overload: benchOverload,
  platform: benchPlatform,
  recovery: benchRecovery,
  reload: benchReload,
  scaling: benchScaling,
  shared: benchShared,
  sim: benchSim,
  state: benchState,
  takeover: benchTakeover,
};

/** The others need root or take minutes, so they run only by name. */
const DEFAULT_PARTS: readonly string[] = ['micro', 'nat'];

function hardware(): string {
  const machine = `${cpus()[0]?.model}, ${availableParallelism()} cores, ${(totalmem() / 2 ** 30).toFixed(0)} GiB`;
  return `${machine}; ${process.platform} ${process.arch}, Node ${process.version}; load ${loadavg()[0].toFixed(1)}`;
}

async function main(names: string[]): Promise<number> {
  const unknown = names.find((name) => !Object.hasOwn(PARTS, name));
  if (unknown !== undefined) {
    console.error(`bench: no part is called "${unknown}". The parts are ${Object.keys(PARTS).join(', ')}.`);
    return 2;
  }
  console.log(hardware());
  for (const name of names.length > 0 ? names : DEFAULT_PARTS) {
    const folder = mkdtempSync(join(tmpdir(), 'snf-bench-'));
    try {
      console.log();
      await PARTS[name](folder);
    } catch (error) {
      console.error(`bench: ${error instanceof Error ? error.message : error}`);
      return 1;
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  }
  return 0;
}

process.exitCode = await main(process.argv.slice(2));
