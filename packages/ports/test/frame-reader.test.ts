import { expect, it, vi } from 'vitest';
import { openInterface } from '../src/index.ts';
import { Header } from '../src/linux/abi.ts';
import { FrameReader } from '../src/linux/frame-reader.ts';
import { Hardware } from '../src/linux/packet-socket.ts';

const [INCOMING, OUTGOING] = [0, 4];

/** How many frames are kept of one that the kernel shows leaving and then coming. */
function keptOfBothWays(hardware: Hardware): number {
  let kept = 0;
  const libc = {
    addressOf: () => 0,
    recvmmsg(_fd: number, words: Int32Array) {
      for (const [slot, type] of [OUTGOING, INCOMING].entries()) {
        words[slot * Header.words + Header.messageBytes] = 60;
        words[(words[slot * Header.words + Header.name] >> 2) + 2] = hardware | (type << 16);
      }
      return 2;
    },
  };
  new FrameReader(libc as never, 0, { receive: ({ count }) => (kept += count), warn() {} }).read();
  return kept;
}

it('keeps each packet of loopback once, and both directions of other interfaces', () => {
  expect([keptOfBothWays(Hardware.loopback), keptOfBothWays(Hardware.ethernet)]).toEqual([1, 2]);
});

it('says that an interface needs Linux', async ({ onTestFinished }) => {
  const platform = vi.spyOn(process, 'platform', 'get').mockReturnValue('darwin');
  onTestFinished(() => platform.mockRestore());
  await expect(openInterface('nosuch')).rejects.toThrow('--interface needs Linux');
});
