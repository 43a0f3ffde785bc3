import { type Role, rehearse, Unit } from '@snf/core';
import { type Chain, rehearsalChain } from '@snf/runtime/internal';
import type { UnitSetup } from './notes.ts';
import type { Facilities, Program } from './program.ts';
import { ThreadStopwatch } from './thread-stopwatch.ts';
import { withoutFleet } from './understudies.ts';

export async function unitProgram({ settings, store }: UnitSetup, host: Facilities, chain: Chain): Promise<Program> {
  const { id, send, stopwatch } = host;
  const programOf = (role: Role & Pick<Unit, 'giveUpCall' | 'hasWorked'>): Program => ({
    role,
    callsNfs: true,
    giveUpCall: (cause: string): void => role.giveUpCall(cause),
    rehearse: () => role.hasWorked || rehearse(settings, new ThreadStopwatch(false)),
    createUnderstudy(): Program {
      return programOf(
        new Unit({
          id,
          chain: rehearsalChain(),
          settings,
          send: withoutFleet(send),
          stopwatch: new ThreadStopwatch(false),
        }),
      );
    },
  });
  const role = store
    ? await (await import('./redis/store-unit.ts')).storeUnit(store, settings, chain, host)
    : new Unit({ id, chain, settings, send, stopwatch });
  return programOf(role);
}
