import type { CaptureSource } from '@snf/capture/node';
import { counted } from '@snf/report/format';
import { fractionRead, openInput } from './open-input.ts';
import { ProgressBar } from './terminal/progress-bar.ts';
import type { Workload } from './types.ts';

export function captureWorkload(paths: readonly string[]): Workload {
  const bar = new ProgressBar();
  let source: CaptureSource | undefined;
  return {
    async open(): Promise<CaptureSource> {
      source = await openInput(paths);
      return source;
    },
    show({ packets, units, moves }): void {
      bar.update(source && fractionRead(source), packets, `${counted(units, 'unit')}  ${counted(moves, 'move')}`);
    },
    end: () => bar.clear(),
  };
}
