import { CLOCK_ONLY, Delta, LogType, writeDelta } from '@snf/ft/internal';
import type { WorkerSettings } from '../settings.ts';
import type { NodeId } from '../wire/control.ts';
import { controlMessage, type Message } from '../wire/message.ts';
import { Writer } from '../wire/writer.ts';
import { Logger } from './logger.ts';

export const LOGGED_FLOWS: number = 96;
const STATE_BYTES: number = 64;
const [CONTROLLER, UNIT, LOGGER, SUCCESSOR]: NodeId[] = [1, 2, 3, 4];

/** A logger's part in a recovery, played in memory by one of its own. Returns how many states it handed over. */
export function rehearseLogging(settings: WorkerSettings): number {
  const [writer, delta] = [new Writer(), new Delta()];
  let states = 0;
  const send = (_to: NodeId, { type, view, start, end }: Message): void => {
    if (type === LogType.states) for (let at = start; at < end; states++) at = delta.read(view, at, end);
  };
  const logger = new Logger({ id: LOGGER, settings, send });
  const tellView = (epoch: number, alive: boolean): void => {
    const units = [{ index: 0, alive, unit: { id: UNIT, address: '' }, loggers: [{ id: LOGGER, address: '' }] }];
    logger.handle(CONTROLLER, controlMessage({ kind: 'view', units }, 0, epoch));
  };
  tellView(0, true);
  for (let flow = 0; flow < LOGGED_FLOWS; flow++) {
    writeDelta(writer, flow, 1, STATE_BYTES);
    const batch = writer.take(LogType.log, 0, 0);
    batch.sequence = flow + 1;
    logger.handle(UNIT, batch);
  }
  tellView(1, false);
  for (let flow = 0; flow < LOGGED_FLOWS; flow++) writeDelta(writer, flow, 1, CLOCK_ONLY);
  logger.handle(SUCCESSOR, writer.take(LogType.pull, 0, 1));
  return states;
}
