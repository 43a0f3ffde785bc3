import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseCapture } from '@snf/capture';
import { checksumsAreValid } from '@snf/packet';
import { type Contender, execute, runRace } from './race.ts';
import { snfCommand } from './snf.ts';

const PACKETS: number = 2_000_000;
const FLOWS: number = 100_000;
const SIZE_BYTES: number = 64;
const ROUNDS: number = 5;
const INSIDE: string = '10.0.0.0/8';
const PUBLIC: string = '203.0.113.1';
/** The workload is untagged Ethernet and IPv4, from inside to outside. */
const SOURCE_ADDRESS_AT: number = 26;

/** Every packet is there, whole, from the public address, with right checksums. */
function checkTranslated(outputPath: string): void {
  const publicWord = PUBLIC.split('.').reduce((word, octet) => word * 256 + Number(octet), 0);
  let packets = 0;
  for (const { bytes, view, count, offsets, capturedLengths } of parseCapture(readFileSync(outputPath))) {
    for (let index = 0; index < count; index++) {
      const at = offsets[index];
      packets++;
      if (capturedLengths[index] !== SIZE_BYTES) throw new Error(`packet ${packets} changed its size`);
      if (view.getUint32(at + SOURCE_ADDRESS_AT) !== publicWord) throw new Error(`packet ${packets} is untranslated`);
      if (!checksumsAreValid(bytes.subarray(at, at + SIZE_BYTES))) throw new Error(`packet ${packets}: bad checksum`);
    }
  }
  if (packets !== PACKETS) throw new Error(`${packets} of ${PACKETS} packets came out`);
}

function snf(inputPath: string): Contender {
  const settings = ['units.min=2', 'units.max=2', `nf.nat.inside=${INSIDE}`, `nf.nat.public=${PUBLIC}`];
  const flags = ['--nf', 'nat', '--json', ...settings.flatMap((setting) => ['--set', setting])];
  return {
    name: 'snf (2 units, 2 loggers)',
    command: (outputPath: string): string[] => snfCommand('run', inputPath, '-o', outputPath, ...flags),
    check(outputPath: string, stdout: string): void {
      const { flows } = JSON.parse(stdout) as { flows: number };
      if (flows !== FLOWS) throw new Error(`it saw ${flows} of ${FLOWS} flows`);
      checkTranslated(outputPath);
    },
  };
}

function tcprewrite(inputPath: string): Contender {
  const flags = [`--pnat=${INSIDE}:${PUBLIC}/32`, '--fixcsum'];
  return {
    name: 'tcprewrite (stateless)',
    command: (outputPath: string): string[] => ['tcprewrite', ...flags, '-i', inputPath, '-o', outputPath],
    check: checkTranslated,
  };
}

export function raceNat(folder: string): void {
  const inputPath = join(folder, 'input.pcap');
  const workload = [`--packets=${PACKETS}`, `--flows=${FLOWS}`, `--size=${SIZE_BYTES}`, '--pattern=uniform'];
  execute(snfCommand('gen', '-o', inputPath, ...workload));
  runRace({
    title: `NAT: ${PACKETS / 1e6}M packets of ${SIZE_BYTES} bytes in ${FLOWS / 1e3}k flows`,
    contenders: [snf(inputPath), tcprewrite(inputPath)],
    packets: PACKETS,
    rounds: ROUNDS,
    folder,
  });
}
