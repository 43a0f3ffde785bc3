import type { Report } from './violations.ts';

export interface Passage {
  /** Its number in the input. */
  readonly packet: number;
  readonly flow: number;
  readonly arrivedUs: number;
  /** Undefined when it died in a controller's queue. */
  admittedUs?: number;
  release?: {
    readonly term: number;
    readonly port: number;
    /** The packets whose updates its flow's state held after it, oldest first. */
    readonly updates: readonly number[];
  };
}

type Released = Required<Passage>;

/** The released packets of each flow, cut wherever the flow may have expired. */
function livesOf(passages: readonly Passage[], idleTimeoutUs: number): Released[][] {
  const lives: Released[][] = [];
  const open = new Map<number, { life: Released[]; lastUs: number }>();
  // Only a released packet is sure to have kept its flow alive: a successor may know nothing of the others.
  for (const passage of passages.filter((each): each is Released => each.release !== undefined)) {
    const known = open.get(passage.flow);
    const life = known !== undefined && passage.admittedUs - known.lastUs < idleTimeoutUs ? known.life : [];
    if (life.push(passage) === 1) lives.push(life);
    open.set(passage.flow, { life, lastUs: passage.arrivedUs });
  }
  return lives;
}

/**
 * Across takeovers, a flow keeps its port and has it to itself, and its state goes on from its last released packet
 * or a later one, with no update applied twice. Returns how many flows lived through a takeover.
 */
export function checkContinuity(passages: readonly Passage[], idleTimeoutUs: number, report: Report): number {
  const lives = livesOf(passages, idleTimeoutUs);
  const endUs = (life: Released[]): number => life[life.length - 1].arrivedUs + idleTimeoutUs;
  for (const life of lives) {
    const [first] = life;
    for (const [index, { packet, release }] of life.entries()) {
      const before = index === 0 ? [] : life[index - 1].release.updates;
      if (release.port !== first.release.port) report('ports', `packet ${packet} left on another port than its flow`);
      if (new Set(release.updates).size < release.updates.length)
        report('I3', `packet ${packet} ran on state with an update applied twice`);
      if (before.some((update, at) => release.updates[at] !== update))
        report('I1', `packet ${packet} ran on state that lacks a released update`);
    }
    for (const other of lives) {
      if (other[0].flow === first.flow || other[0].release.port !== first.release.port) continue;
      if (first.packet < other[0].packet && other[0].admittedUs < endUs(life))
        report('ports', `packets ${first.packet} and ${other[0].packet} of two live flows left on one port`);
    }
  }
  return lives.filter((life) => life.some(({ release }) => release.term !== life[0].release.term)).length;
}
