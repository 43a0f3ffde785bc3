// The entry of every process that snf starts. Its first argument names its role, for whoever reads `ps`.

import { Host, TICKET_VARIABLE, type Ticket } from '@snf/host';

const ticket: string | undefined = process.env[TICKET_VARIABLE];
// Whatever an NF starts must not inherit the secret.
delete process.env[TICKET_VARIABLE];
if (ticket !== undefined) await new Host(JSON.parse(ticket) as Ticket).start();
else if (process.env.SNF_POD_IP !== undefined)
  await (await import('@snf/host/kubernetes')).runPod(process.argv[2], process.argv[3]);
else {
  console.error('This program is started by snf, and not by hand.');
  process.exit(2);
}
