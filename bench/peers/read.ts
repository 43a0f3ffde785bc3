import type { Input, Workload } from './input.ts';
import { missingPackage, nodeProgram } from './node-program.ts';
import type { Job } from './race.ts';

function reader(name: string, program: string, workload: Workload): Job {
  return {
    name,
    workload,
    command: async ({ path }, _outputPath, folder) => [...(await nodeProgram(program, folder)), path],
    check({ packets, frameBytes }: Input, _outputPath: string, stdout: string): void {
      const expected = `${packets} ${frameBytes}`;
      if (stdout.trim() !== expected) throw new Error(`it counted ${stdout.trim()} packets and bytes, not ${expected}`);
    },
  };
}

export function snfReader(workload: Workload): Job {
  return reader('snf reader', 'read-snf', workload);
}

export function pcapParser(workload: Workload): Job {
  return { ...reader('pcap-parser', 'read-pcap-parser', workload), missing: missingPackage('pcap-parser') };
}
