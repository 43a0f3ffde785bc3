import { launch } from '../../apps/testbed/system/support/lab-service.ts';
import { compiledCommand } from '../live/compiled.ts';

export interface Flood {
  readonly address: string;
  readonly port: number;
  readonly tenant: number;
  readonly payloadBytes: number;
  /** Without it, a fixed number are kept in flight, which finds the rate that the other side can take. */
  readonly packetsPerSecond?: number;
  readonly seconds: number;
}

export interface FloodCounts {
  sent: number;
  returned: number;
}

/** Gives packets per second. */
export async function flood(load: Flood): Promise<FloodCounts> {
  const command = compiledCommand('bench/platform/flood-main.ts', JSON.stringify(load));
  const { status, stdout, stderr } = await launch(command).done;
  if (status !== 0) throw new Error(`the flood's sender failed: ${stderr}`);
  const { sent, returned }: FloodCounts = JSON.parse(stdout);
  return { sent: sent / load.seconds, returned: returned / load.seconds };
}
