// Prints the packets and bytes of a capture. Run it in the repository's root.
import type { EventEmitter } from 'node:events';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';

const pcapParser: { parse(path: string): EventEmitter } = createRequire(resolve('package.json'))('pcap-parser');

let packets: number = 0;
let frameBytes: number = 0;
pcapParser
  .parse(process.argv[2])
  .on('packet', ({ data }: { data: Uint8Array }): void => {
    packets++;
    frameBytes += data.length;
  })
  .on('end', (): void => console.log(`${packets} ${frameBytes}`));
