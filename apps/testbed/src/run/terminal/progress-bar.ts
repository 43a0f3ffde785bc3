import { bar, counted } from '@snf/report/format';
import { clearLine, takesEscapes } from './streams.ts';

const QUIET_MS: number = 500;
const REDRAW_MS: number = 90;

/** One line on standard error, on a terminal only, once the work has taken a while. */
export class ProgressBar {
  private nextDrawMs: number = takesEscapes('stderr') ? performance.now() + QUIET_MS : Number.POSITIVE_INFINITY;
  private isShown: boolean = false;

  /** `fraction` is undefined when the total is unknown. */
  update(fraction: number | undefined, packets: number, detail = ''): void {
    const nowMs = performance.now();
    if (nowMs < this.nextDrawMs) return;
    this.nextDrawMs = nowMs + REDRAW_MS;
    this.isShown = true;
    const done = fraction === undefined ? '' : `${bar(fraction, 20)} ${Math.min(100, Math.floor(fraction * 100))}%  `;
    const line = `${done}${counted(packets, 'packet')}  ${detail}`;
    process.stderr.write(clearLine() + line.slice(0, (process.stderr.columns || 80) - 1));
  }

  clear(): void {
    if (this.isShown) process.stderr.write(clearLine());
    this.isShown = false;
  }
}
