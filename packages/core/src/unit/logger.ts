import { LoggerLane } from '@snf/ft/internal';
import type { WorkerSettings } from '../settings.ts';
import type { NodeId } from '../wire/control.ts';
import { AT_ONCE, controlMessage, FLEET, type Message, MessageType, type Role, type Send } from '../wire/message.ts';
import { Writer } from '../wire/writer.ts';
import { SharedCopy } from './shared-copy.ts';

export interface LoggerOptions {
  readonly id: NodeId;
  readonly settings: WorkerSettings;
  readonly send: Send;
}

/** Holds a copy of one unit's state, releases its outputs, and stands in for it once it is dead. */
export class Logger implements Role {
  private readonly options: LoggerOptions;
  private readonly lanes: (LoggerLane<Message> | undefined)[] = [];
  private readonly sharedCopies: (SharedCopy | undefined)[] = [];

  constructor(options: LoggerOptions) {
    this.options = options;
  }

  get deadlineUs(): number {
    for (const lane of this.lanes) if (lane?.isRecalling) return AT_ONCE;
    return Infinity;
  }

  handle(from: NodeId, message: Message): void {
    const { id, settings, send } = this.options;
    const { lane, control, epoch } = message;
    this.lanes[lane] ??= new LoggerLane({ lane, send, writer: new Writer() }, settings.loggers > 1, this.sayAlive);
    this.sharedCopies[lane] ??= new SharedCopy(send, this.sayAlive);
    if (message.type === MessageType.sharedChanges || message.type === MessageType.sharedRecall) {
      this.sharedCopies[lane].handle(from, message);
    } else if (control === undefined) this.lanes[lane].handle(from, message);
    else if (control.kind === 'view') {
      const isDead = control.units.some(({ alive, loggers }) => !alive && loggers.some((logger) => logger.id === id));
      const isAlone = settings.movesStateDirectly === true && control.units.length === 1;
      this.lanes[lane].follow(from, epoch, isDead, isAlone);
      this.sharedCopies[lane].follow(epoch);
    }
  }

  handleLinkDown(): void {
    // The other end reports it. A logger that accused its unit could cost the state's last copy.
  }

  flush(): void {
    for (const lane of this.lanes) lane?.proceed();
  }

  /** A logger has no watchdog to speak for it. */
  private readonly sayAlive = (): void => this.options.send(FLEET, controlMessage({ kind: 'alive' }));
}
