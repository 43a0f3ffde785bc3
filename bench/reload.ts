import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Sender } from '../apps/testbed/system/support/lab-sender.ts';
import { freeTcpPort, Service } from '../apps/testbed/system/support/lab-service.ts';
import { snfCommand } from './peers/snf.ts';

const RULES: number = 40_000;
const PACKETS_PER_SECOND: number = Number(process.env.SNF_RELOAD_PPS ?? 10_000);
const QUIET_SECONDS: number = 4;

function rulesOf(version: number): string {
  const lines = Array.from({ length: RULES }, (_, index) => {
    const text = createHash('sha256').update(`${version} ${index}`).digest('hex');
    const contents = `content:"${text.slice(0, 16)}"; content:"${text.slice(16, 28)}"; nocase; distance:0;`;
    return `alert udp any any -> any any (msg:"rule ${index}"; ${contents} sid:${index + 1};)`;
  });
  return lines.join('\n');
}

/** Sends until `work` is done, and gives the longest that the traffic was behind, in milliseconds of it. */
async function lagDuring(sender: Sender, work: Promise<unknown>): Promise<number> {
  const { counts } = sender;
  let [isDone, mostPackets] = [false, 0];
  const done = work.finally(() => {
    isDone = true;
  });
  const watch = setInterval(() => {
    mostPackets = Math.max(mostPackets, counts.sent - counts.malformed - counts.returned);
  }, 2);
  const send = async (): Promise<void> => {
    while (!isDone) await sender.send(PACKETS_PER_SECOND, 0.5);
  };
  await Promise.all([done, send()]).finally(() => clearInterval(watch));
  return Math.round((mostPackets / PACKETS_PER_SECOND) * 1000);
}

/** What a reload of a large rule set does to steady traffic. */
export async function benchReload(folder: string): Promise<void> {
  const rules = join(folder, 'reload.rules');
  const nextRules = rulesOf(2);
  writeFileSync(rules, rulesOf(1));
  const sender = await Sender.open();
  const flags = ['--nf', 'ids,nat', '--set', `nf.ids.rules=${rules}`, ...sender.flags];
  const service = new Service(snfCommand('serve', ...flags), await freeTcpPort());
  const { child, stderr } = service.program;
  try {
    await service.ready();
    await sender.send(PACKETS_PER_SECOND / 10, QUIET_SECONDS);
    await lagDuring(sender, sleep(QUIET_SECONDS * 1000));
    const quietMs = await lagDuring(sender, sleep(QUIET_SECONDS * 1000));
    const missing = (): number => sender.counts.sent - sender.counts.malformed - sender.counts.returned;
    await sleep(1000);
    const before = { sent: sender.counts.sent, missing: missing() };
    sender.counts.returned += before.missing;
    writeFileSync(rules, nextRules);
    const startMs = performance.now();
    child.kill('SIGHUP');
    const reload = async (): Promise<void> => {
      while (!/"reload(ed| failed)/.test(stderr()) && child.exitCode === null) await sleep(20);
      if (!stderr().includes('"reloaded"')) throw new Error(stderr());
      console.log(`The reload took ${((performance.now() - startMs) / 1000).toFixed(1)} s.`);
      await sleep(QUIET_SECONDS * 1000);
    };
    console.log(`Reload: ids with ${RULES} rules and nat, under ${PACKETS_PER_SECOND} packets a second in 1000 flows.`);
    const lagMs = await lagDuring(sender, reload());
    await sleep(1000);
    const { packets, discards } = (await service.status()).counters;
    console.log(
      `From its start until ${QUIET_SECONDS} s after it, ${missing()} of ${sender.counts.sent - before.sent} packets were lost.`,
    );
    console.log(`Traffic was ${lagMs} ms behind at most, and ${quietMs} ms before the reload.`);
    if (missing() > 0) console.log(`Causes since the start: ${JSON.stringify({ ...packets.causes, ...discards })}`);
  } finally {
    await service.stop();
    sender.close();
  }
}
