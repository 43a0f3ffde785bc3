import { Mesh } from './mesh.ts';
import { noteMessage, WATCHDOG } from './notes.ts';
import type { Contact } from './watchdog-thread.ts';

let mesh: Mesh | undefined;

/** Tells the supervisor that the process is busy, on a link of the watchdog's own: the main thread's stand still. */
export function vouch({ supervisor, address, id, secret }: Contact): void {
  mesh ??= new Mesh(WATCHDOG, Buffer.from(secret, 'hex'), {
    handle(): void {},
    handleLinkDown(): void {},
    idle(): void {},
  });
  mesh.learn(supervisor, address);
  mesh.send(supervisor, noteMessage({ type: 'busy', id }));
}
