// The shared keys that one call uses, as bytes that can move to another instance.
import { type Chain, EffectReader, keyLength, type SharedLimits, SharedStage } from '@snf/runtime/internal';
import { bytesOf, readEffects, viewOf } from './effects.ts';
import type { Answer } from './step.ts';

const NO_BYTES: Uint8Array = new Uint8Array(0);
const LENGTH_BYTES: number = 4;

/** An instance that misses some calls must still see the time that the inline run saw. */
class TimedReader extends EffectReader {
  stageUs: number = 0;

  override get nowUs(): number {
    return this.stageUs;
  }
}

/** The states that `SharedKeys.statesOf` has joined. */
export function splitStates(joined: Uint8Array): Uint8Array[] {
  const states: Uint8Array[] = [];
  for (let at = LENGTH_BYTES; at < joined.length; at += LENGTH_BYTES + states[states.length - 1].length) {
    states.push(joined.subarray(at, at + viewOf(joined).getUint32(at - LENGTH_BYTES, true)));
  }
  return states;
}

/** The key of each share, as a state without values. */
export function keysOf(effects: Uint8Array): Uint8Array[] {
  return readEffects(effects).shares.map((share) => share.subarray(0, keyLength(viewOf(share), 0)));
}

export class SharedKeys {
  private readonly stage: SharedStage;
  private readonly reader: TimedReader = new TimedReader();

  constructor(chain: Chain, limits: SharedLimits, maxStateBytes: number) {
    this.stage = new SharedStage(chain.sharers, limits, maxStateBytes);
  }

  /** What these keys hold at that time. */
  statesOf(keys: readonly Uint8Array[], nowUs: number): Uint8Array {
    const { table } = this.stage;
    table.expire(nowUs);
    const parts = keys.flatMap((key): Uint8Array[] => {
      const slot = table.find(viewOf(key), 0);
      const state = slot < 0 ? key : bytesOf(table.store.view, table.store.offset(slot), table.store.length(slot));
      const length = Buffer.alloc(LENGTH_BYTES);
      length.writeUint32LE(state.length);
      return [length, state];
    });
    return Buffer.concat(parts);
  }

  /** Runs `processShared` on the keys as they stand here. */
  run(effects: Uint8Array, nowUs: number): Answer {
    const { stage, reader } = this;
    reader.stageUs = nowUs;
    reader.open(viewOf(effects), 0, effects.length);
    const outcome = stage.run(reader);
    const state = this.statesOf(keysOf(effects), nowUs);
    return { outcome, events: stage.events, error: stage.error, frame: NO_BYTES, effects: NO_BYTES, state };
  }

  /** As `run`, on states that were moved here. */
  runOn(states: Uint8Array, effects: Uint8Array, nowUs: number): Answer {
    const { table } = this.stage;
    for (const state of splitStates(states)) {
      table.set(table.find(viewOf(state), 0), viewOf(state), 0, state.length, nowUs);
    }
    return this.run(effects, nowUs);
  }
}
