// The entry of every process that snf starts. Its first argument names its role, for whoever reads `ps`.

import { Host } from './cluster/host.ts';
import { TICKET_VARIABLE, type Ticket } from './cluster/host-notes.ts';

const ticket: string | undefined = process.env[TICKET_VARIABLE];
if (ticket === undefined) {
  console.error('This program is started by snf, and not by hand.');
  process.exit(2);
}
// Whatever an NF starts must not inherit the secret.
delete process.env[TICKET_VARIABLE];
new Host(JSON.parse(ticket) as Ticket).start();
