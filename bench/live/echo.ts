// A transfer whose bytes are compared. Run with --eval, and server ADDRESS or client ADDRESS.

import { randomBytes } from 'node:crypto';
import { connect, createServer } from 'node:net';
import { buffer } from 'node:stream/consumers';

const PORT: number = 7007;
const BYTES: number = 16_000_000;

/** Answers with the client's address on a line, and then with what it sends. */
function serve(address: string): void {
  createServer({ allowHalfOpen: true }, (socket) => {
    socket.write(`${socket.remoteAddress}\n`);
    socket.pipe(socket);
  }).listen(PORT, address);
}

async function compare(address: string): Promise<void> {
  const sent = randomBytes(BYTES);
  const answer = await buffer(connect(PORT, address).end(sent));
  const lineEnd = answer.indexOf('\n');
  if (!answer.subarray(lineEnd + 1).equals(sent)) throw new Error('other bytes came back than were sent');
  console.log(answer.toString('utf8', 0, lineEnd));
}

const [role, address]: string[] = process.argv.slice(1);
if (role === 'server') serve(address);
else await compare(address);
