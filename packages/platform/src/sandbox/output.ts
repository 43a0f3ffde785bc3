import type { InstanceOptions } from '../types.ts';
import { objectOf, plainText } from './lines.ts';

const LEVELS: readonly unknown[] = ['info', 'warn', 'error'];
/** Only the platform says when a line was written, and by whom. */
const RESERVED_FIELDS: readonly string[] = ['time', 'pid', 'function', 'tenant'];
const REPORT_AFTER_MS: number = 1000;

/** So many a second, and as many at once. */
class Rate {
  private readonly perSecond: number;
  private credit: number;
  private atMs: number = performance.now();

  constructor(perSecond: number) {
    this.perSecond = perSecond;
    this.credit = perSecond;
  }

  take(): boolean {
    const nowMs = performance.now();
    this.credit = Math.min(Math.max(1, this.perSecond), this.credit + ((nowMs - this.atMs) * this.perSecond) / 1000);
    this.atMs = nowMs;
    if (this.credit < 1) return false;
    this.credit--;
    return true;
  }
}

type Kind = 'lines' | 'events';

/** Checks what a function logs, prints and emits, and passes on what its rate allows. */
export class Output {
  /** It may explain an exit. */
  lastError: string = '';

  private readonly options: InstanceOptions;
  private readonly rates: Record<Kind, Rate>;
  private dropped: Record<Kind, number> = { lines: 0, events: 0 };
  private report: NodeJS.Timeout | undefined = undefined;

  constructor(options: InstanceOptions) {
    const { logLinesPerSecond } = options.limits;
    this.options = options;
    this.rates = { lines: new Rate(logLinesPerSecond), events: new Rate(logLinesPerSecond) };
  }

  handlePrinted(stream: 'stdout' | 'stderr', line: string): void {
    // Node ends a crash's report with the stack and its own version.
    if (stream === 'stderr' && (this.lastError === '' || /^\w*Error\b/.test(line))) this.lastError = line;
    if (this.admits('lines')) this.options.log({ level: 'info', msg: plainText(line), stream });
  }

  handleLogged(line: string): void {
    if (!this.admits('lines')) return;
    const { level, msg, ...fields } = objectOf(line) ?? { msg: line };
    for (const name of RESERVED_FIELDS) delete fields[name];
    this.options.log({
      level: LEVELS.includes(level) ? `${level}` : 'warn',
      msg: typeof msg === 'string' ? plainText(msg) : '',
      ...fields,
    });
  }

  handleEvent(line: string): void {
    if (!this.admits('events')) return;
    const event = objectOf(line);
    if (event === undefined) this.drop('events');
    else this.options.events(`${JSON.stringify({ ...event, tenant: this.options.tenant })}\n`);
  }

  /** Says how much was dropped since it last did. */
  flush(): void {
    if (this.report === undefined) return;
    clearTimeout(this.report);
    this.report = undefined;
    this.options.log({ level: 'warn', msg: 'output over the limits was dropped', ...this.dropped });
    this.dropped = { lines: 0, events: 0 };
  }

  private admits(kind: Kind): boolean {
    const isAdmitted = this.rates[kind].take();
    if (!isAdmitted) this.drop(kind);
    return isAdmitted;
  }

  private drop(kind: Kind): void {
    this.dropped[kind]++;
    this.report ??= setTimeout(() => this.flush(), REPORT_AFTER_MS).unref();
  }
}
