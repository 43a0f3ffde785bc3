// Runs fault schedules for as long as it is asked to: --schedules N, --seconds N, or --replay what a failure printed.
import { parseArgs } from 'node:util';
import { checkSchedules, properties } from './support/schedules.ts';

const ROUND = 250;
const text = { type: 'string' } as const;

function soak() {
  const { values } = parseArgs({ options: { schedules: text, seconds: text, seed: text, only: text, replay: text } });
  if (values.replay !== undefined) {
    const [name, seed, path] = values.replay.split('/');
    if (!(name in properties) || path === undefined) throw new Error('--replay takes what a failure printed');
    checkSchedules(name, Number(seed), 1, path);
    return console.log('That schedule passes.');
  }
  const wanted = Number(values.schedules ?? Infinity);
  const seconds = Number(values.seconds ?? (values.schedules === undefined ? 60 : Infinity));
  const firstSeed = Number(values.seed ?? Date.now() % 2 ** 30);
  if ([wanted, seconds, firstSeed].some(Number.isNaN))
    throw new Error('--schedules, --seconds and --seed take numbers');
  const names = Object.keys(properties).filter((name) => name === (values.only ?? name));
  if (names.length === 0) throw new Error(`--only takes one of: ${Object.keys(properties).join(', ')}`);
  const counts: Record<string, number> = {};
  const count = (what: string, more = 1) => {
    counts[what] = (counts[what] ?? 0) + more;
  };
  let done = 0;
  for (let seed = firstSeed; done < wanted && process.uptime() < seconds; seed++) {
    const runs = Math.min(ROUND, wanted - done);
    for (const name of names) {
      checkSchedules(name, seed, runs, '', ({ struck, summary, zombieMessages, flowsTakenOver, keysTakenOver }) => {
        for (const fault of struck) count(fault);
        count('flows taken over', flowsTakenOver ?? 0);
        count('shared keys taken over', keysTakenOver ?? 0);
        count('packets sent', summary.packets.sent);
        count('ticks', summary.ticks.fired);
        count('flows evicted', summary.flowsEvicted);
        count('moves', summary.state.moves);
        count('messages from the dead', zombieMessages);
        for (const { replayed } of summary.recoveries) count('packets replayed', replayed);
      });
    }
    done += runs;
  }
  console.log(`${done} schedules passed for each of: ${names.join(', ')} (first seed ${firstSeed}).`);
  console.table(counts);
}

try {
  soak();
} catch (error) {
  console.error(process.env.SNF_DEBUG ? error : (error as Error).message);
  process.exitCode = 1;
}
