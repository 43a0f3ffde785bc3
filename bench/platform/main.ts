import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { catchingSignals } from '../scaling/processes.ts';
import { benchDeploy, benchSleepers, benchWake } from './lifecycle.ts';
import { benchNeighbour, benchThroughput } from './traffic.ts';

const ROWS: Record<string, (folder: string) => Promise<void>> = {
  deploy: benchDeploy,
  wake: benchWake,
  sleepers: benchSleepers,
  throughput: benchThroughput,
  neighbour: benchNeighbour,
};

export async function benchPlatform(folder: string): Promise<void> {
  const known = Object.keys(ROWS);
  const names = process.env.SNF_PLATFORM_ROWS?.split(',') ?? known;
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new Error(`SNF_PLATFORM_ROWS has "${unknown}". The rows are ${known.join(', ')}.`);
  await catchingSignals(async () => {
    for (const name of names) {
      await ROWS[name](mkdtempSync(join(folder, `${name}-`)));
      console.log();
    }
  });
}
