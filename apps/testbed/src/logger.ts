// The entry of a logger that snf starts. It is bundled apart, so that it loads nothing of NFs or controllers.
import { Host, TICKET_VARIABLE, type Ticket } from '@snf/host/worker';

await new Host(JSON.parse(process.env[TICKET_VARIABLE] as string) as Ticket).start();
