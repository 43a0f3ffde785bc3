// Prints the packets and bytes of a capture.
import { openCapture } from '@snf/capture/node';
import { eachBatch } from '../frames.ts';

let packets: number = 0;
let frameBytes: number = 0;
await eachBatch(await openCapture(process.argv[2]), ({ count, capturedLengths }) => {
  let batchBytes = 0;
  for (let index = 0; index < count; index++) batchBytes += capturedLengths[index];
  packets += count;
  frameBytes += batchBytes;
});
console.log(`${packets} ${frameBytes}`);
