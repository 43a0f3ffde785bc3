import { Logger, Manager, Unit } from '@snf/core';
import type { Request, Setup } from '@snf/host';
import { chainOf, type Facilities, type Program } from '@snf/host';

async function unitProgram(setup: Setup & { program: 'unit' }, host: Facilities): Promise<Program> {
  const { id, send, pulse } = host;
  let next = await chainOf(setup.chain);
  const role = setup.store
    ? await (await import('@snf/host/redis')).storeUnit(setup.store, setup.settings, next, host)
    : new Unit({ id, chain: next, settings: setup.settings, send, pulse });
  return {
    role,
    async serve(request: Request): Promise<void> {
      if (request.type === 'prepare') next = await chainOf(request.chain);
      else if (request.type === 'commit') role.setChain(next);
    },
  };
}

/** Each is imported on demand, so that a process parses only what it runs. */
export async function createProgram(setup: Setup, host: Facilities): Promise<Program> {
  if (setup.program === 'unit') return unitProgram(setup, host);
  if (setup.program === 'logger')
    return { role: new Logger({ id: host.id, settings: setup.settings, send: host.send }) };
  if (setup.program === 'manager') return { role: new Manager(setup.settings, host.send) };
  if (setup.program === 'relay') return (await import('./run/engines/relay-program.ts')).relayProgram(setup, host);
  return (await import('./serve/live-program.ts')).liveProgram(setup, host);
}
