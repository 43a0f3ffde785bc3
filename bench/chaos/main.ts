import { randomInt } from 'node:crypto';
import { freeTcpPort } from '../../apps/testbed/system/support/lab-service.ts';
import { heading, row } from '../paper/table.ts';
import { positive } from '../scaling/main.ts';
import { catchingSignals } from '../scaling/processes.ts';
import { TimingSender } from '../scaling/sender.ts';
import { type ChaosPlan, ChaosRun } from './run.ts';

const FLOWS: number = 400;
const LOG_LINES_SHOWN: number = 40;

async function judge(plan: ChaosPlan): Promise<void> {
  const adminPort = await freeTcpPort();
  const chaos = new ChaosRun(plan, await TimingSender.open(), adminPort);
  try {
    const checks = await chaos.run();
    heading('Verdict', 'Check', 'Found', 'Holds');
    for (const { name, found, holds } of checks) row(name, found, holds ? 'yes' : 'no');
    const failed = checks.filter(({ holds }) => !holds).length;
    if (failed > 0) throw new Error(`${failed} of ${checks.length} checks do not hold`);
    console.log(`\nChaos passed, with seed ${plan.seed}.`);
  } catch (error) {
    const lines = chaos.service.program.stderr().trimEnd().split('\n');
    console.log(`\nThe service's log ends:\n${lines.slice(-LOG_LINES_SHOWN).join('\n')}`);
    throw new Error(`chaos failed, with seed ${plan.seed}: ${error instanceof Error ? error.message : error}`);
  } finally {
    await chaos.end();
  }
}

/** Whether a service under steady traffic stays right, and says what it lost, as its processes are killed and frozen. */
export async function benchChaos(folder: string): Promise<void> {
  const seconds = positive('SNF_CHAOS_SECONDS', 600, 'number');
  const seed = positive('SNF_CHAOS_SEED', randomInt(1, 1_000_000), 'whole number');
  const packetsPerSecond = positive('SNF_CHAOS_RATE', 2000, 'whole number');
  if (process.platform !== 'linux') {
    console.log('Chaos: skipped, since it reads /proc.');
    return;
  }
  console.log(`Chaos: ${packetsPerSecond} packets a second in ${FLOWS} flows for ${seconds} s, with seed ${seed}.`);
  await catchingSignals(() => judge({ folder, seed, seconds, flows: FLOWS, packetsPerSecond }));
}
