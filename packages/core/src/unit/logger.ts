import { LoggerLane } from '@snf/ft/internal';
import type { WorkerSettings } from '../settings.ts';
import type { NodeId } from '../wire/control.ts';
import type { Message, Role, Send } from '../wire/message.ts';
import { Writer } from '../wire/writer.ts';

export interface LoggerOptions {
  readonly id: NodeId;
  readonly settings: WorkerSettings;
  readonly send: Send;
}

/** Holds a copy of one unit's state, releases its outputs, and stands in for it once it is dead. */
export class Logger implements Role {
  readonly deadlineUs: number = Infinity;
  private readonly options: LoggerOptions;
  private readonly lanes: LoggerLane<Message>[] = [];

  constructor(options: LoggerOptions) {
    this.options = options;
  }

  handle(from: NodeId, message: Message): void {
    const { id, settings, send } = this.options;
    const { lane, control, epoch } = message;
    this.lanes[lane] ??= new LoggerLane({ lane, send, writer: new Writer() }, settings.loggers > 1);
    if (control === undefined) this.lanes[lane].handle(from, message);
    else if (control.kind === 'view') {
      const isDead = control.units.some(({ alive, loggers }) => !alive && loggers.some((logger) => logger.id === id));
      this.lanes[lane].follow(from, epoch, isDead);
    }
  }

  handleLinkDown(): void {
    // The other end reports it. A logger that accused its unit could cost the state's last copy.
  }

  flush(): void {
    // A logger gathers nothing: each batch goes on as it comes.
  }
}
