import { Candidates } from '../detect/candidates.ts';
import { Matcher } from '../detect/matcher.ts';
import type { Side } from '../flow/state.ts';
import type { Inspection } from '../rules/rule.ts';
import { SCAN_STATE_WORDS, type Scanner } from '../scan/scanner.ts';
import type { AppPlan, AppRules, Group } from './app-rules.ts';
import { bytesOf, joined, NO_BYTES } from './bytes.ts';
import { type BodyNeed, bodyOf, headOf, type Need, type Stage } from './needs.ts';
import { type Fields, type Mark, type Progress, SETTLED, type Subject } from './parts.ts';
import type { Store } from './store.ts';
import { type Body, type Channel, DEPTH_BYTES, WINDOW_BYTES, Window } from './window.ts';

/** Past this much searching in an open window, its rules wait until it closes. That bounds the cost of tiny segments. */
const MAX_EARLY_WORK_BYTES: number = 1 << 24;
const NO_HINT: number = -1;
/** A hint for a need whose probes are all there. */
const ALL_PROBES: number = 0xffff;
/** A mark has a bit for each need. The few rules with more must meet the rest in one visit. */
const MAX_MARKED_NEEDS: number = 30;

/** A rule whose buffers all match. Flowbits and the like are still to be asked. */
export interface Ready {
  readonly plan: AppPlan;
  readonly mark: Mark;
  readonly subject: Subject;
  readonly side: Side;
}

/** What the judge asks of the flow whose messages it sees. */
export interface Surroundings {
  /** The sender of the bytes that are being parsed. */
  readonly side: Side;
  /** Whether the rule's header fits the flow. */
  fits(plan: AppPlan, subject: Subject): boolean;
  /** The last raw bytes of that sender. */
  recentBytes(): Uint8Array;
}

/** `later`: not met by what has come, but it may yet be. */
type Finding = boolean | 'later';

/** Matches the parts of transactions against the rules, and lists those that have all they need. */
export class Judge {
  readonly ready: Ready[] = [];
  /** The id of the first transaction that this round has visited. */
  firstId: number | undefined = undefined;
  /** The last one. */
  latest: Subject | undefined = undefined;
  readonly rules: AppRules;
  readonly store: Store;
  private readonly fingerprint: number;
  private readonly surroundings: Surroundings;
  private readonly candidates: Candidates;
  private readonly matcher: Matcher = new Matcher();
  private readonly scanWords: Int32Array = new Int32Array(SCAN_STATE_WORDS);

  constructor(rules: AppRules, fingerprint: number, store: Store, surroundings: Surroundings) {
    this.rules = rules;
    this.fingerprint = fingerprint;
    this.store = store;
    this.surroundings = surroundings;
    this.candidates = new Candidates(rules.plans.length);
  }

  endRound(): void {
    if (this.ready.length > 0) this.ready.length = 0;
    this.firstId = this.latest = undefined;
    this.matcher.forgetViews();
  }

  startProgress(): Progress {
    return { rules: this.fingerprint, marks: [] };
  }

  /** A copy of the marks of rules that wait for the response. */
  handOver({ rules, marks }: Progress): Mark[] {
    if (rules !== this.fingerprint) return [];
    const waits = ([id, met]: Mark): boolean => met !== SETTLED && this.rules.plans[id].sender === 'server';
    return marks.filter(waits).map(([id, met]) => [id, met, NO_HINT]);
  }

  /** A part that comes whole. Without a stage it nominates no rule, and only adds to what a transaction has. */
  part(subject: Subject, stage: Stage | undefined, fields: Fields): void {
    this.begin(subject);
    if (stage !== undefined) this.nominate(subject, stage, fields);
    const ownHead = headOf(subject.sender);
    this.visit(subject, undefined, (need) => {
      if (need.name === 'tls.handshake_type') return (need.stage === ownHead && this.has(need, fields)) || 'later';
      return need.stage === stage ? this.has(need, fields) : 'later';
    });
  }

  /** A request's first line, before its head has ended. A server can act on that alone. */
  requestLine(subject: Subject, fields: Fields): void {
    const { candidates } = this;
    this.begin(subject);
    this.nominate(subject, headOf('client'), fields);
    for (const id of candidates.ids.slice(0, candidates.count))
      if (!this.rules.lineDrops.has(id)) candidates.remove(id);
    this.visit(subject, undefined, (need) => this.has(need, fields));
  }

  /** Whether any rule can match in a body that is these buffers. */
  wants(subject: Subject, names: readonly string[]): boolean {
    const needed = this.groupOf(subject).names;
    if (needed.has('file.name') || needed.has('body.size') || names.some((name) => needed.has(name))) return true;
    const { rules, marks } = subject.progress;
    return rules === this.fingerprint && marks.some(([id, met]) => met !== SETTLED && this.rules.plans[id].payload);
  }

  /** The bytes of a body from `offset` on. With `ending`, no more follow: it is `whole`, or `cut` off. */
  body(
    subject: Subject,
    channel: Channel,
    body: Body,
    offset: number,
    bytes: Uint8Array,
    ending?: 'whole' | 'cut',
  ): void {
    if (subject.progress.rules !== this.fingerprint) body.scan = [];
    if (offset !== body.end && body.end < DEPTH_BYTES) {
      this.inspectWindow(subject, new Window(this.store, channel, body, NO_BYTES, 'cut'));
      Object.assign(body, { start: offset, end: offset, scan: [] });
    }
    for (let at = 0; body.end < DEPTH_BYTES; ) {
      const room = Math.min(body.start + WINDOW_BYTES, DEPTH_BYTES) - body.end;
      const fresh = bytes.subarray(at, at + room);
      at += fresh.length;
      const isAll = at === bytes.length;
      // A full window stays open until it is known whether the body ends with it.
      const isDeep = body.end + fresh.length === DEPTH_BYTES;
      const closed = isAll && ending === 'whole' ? 'last' : isAll || isDeep ? 'cut' : 'full';
      const state = isAll && ending === undefined && !isDeep ? 'open' : closed;
      this.inspectWindow(subject, new Window(this.store, channel, body, fresh, isDeep ? 'cut' : state));
      if (isDeep) this.store.ctx.count('bodyDepth');
      if (isAll) break;
    }
    if (ending === undefined || !this.groupOf(subject).names.has('body.size')) return;
    const size = offset + bytes.length;
    const stage = bodyOf(subject.sender);
    this.begin(subject);
    this.visit(subject, undefined, (need) => {
      if (need.kind !== 'number' || need.stage !== stage) return 'later';
      return (size > 0 && need.accepts(size)) || 'later';
    });
  }

  /** A message has ended without these buffers. */
  lacks(subject: Subject, names: readonly string[]): void {
    if (!this.groupOf(subject).hasAbsence) return;
    const stage = bodyOf(subject.sender);
    this.begin(subject);
    for (const id of this.groupOf(subject).untriggered) this.candidates.add(id);
    this.visit(subject, undefined, (need) => {
      if (need.stage !== stage || need.kind === 'number' || !names.includes(need.name)) return 'later';
      return need.inspection.absent !== undefined;
    });
  }

  private groupOf({ protocol, sender }: Subject): Group {
    return this.rules.of(protocol).stages[bodyOf(sender)];
  }

  private begin(subject: Subject): void {
    const { id, progress } = subject;
    this.latest = subject;
    this.firstId ??= id;
    this.candidates.clear();
    if (progress.rules !== this.fingerprint) Object.assign(progress, this.startProgress());
  }

  private nominate({ protocol }: Subject, stage: Stage, fields: Fields): void {
    const { views, untriggered } = this.rules.of(protocol).stages[stage];
    for (const id of untriggered) this.candidates.add(id);
    for (const { need, scanner } of views) {
      for (const buffer of fields.buffers(need.name)) this.scanAlone(scanner, need.inspection, buffer);
    }
  }

  private scanAlone(scanner: Scanner, inspection: Inspection, buffer: Uint8Array): void {
    const bytes = this.matcher.transformed(inspection, buffer);
    if (bytes !== undefined) scanner.scan(bytes, this.scanWords.fill(0), 0, this.candidates);
  }

  private inspectWindow(subject: Subject, window: Window): void {
    const { channel, body } = window;
    if (window.length > 0) {
      const stage = bodyOf(subject.sender);
      const fileName = this.groupOf(subject).names.has('file.name') ? channel.fileName() : undefined;
      const name = fileName === undefined ? undefined : bytesOf(fileName);
      this.begin(subject);
      this.nominateIn(window, this.groupOf(subject), name);
      this.visit(subject, window, (need, mark, index) => {
        if (need.stage !== stage || need.kind === 'number') return 'later';
        if (need.kind === 'buffer')
          return (name !== undefined && this.matcher.inspect(need.inspection, name)) || 'later';
        if (!channel.names.includes(need.name) || (need.isPinned && body.start > 0)) return 'later';
        if (channel.isSnortOnly && this.rules.plans[mark[0]].rule.dialect === 'suricata') return 'later';
        return this.isInWindow(need, window, mark, index) || 'later';
      });
    }
    window.advance();
  }

  private nominateIn(window: Window, { views, untriggered }: Group, fileName: Uint8Array | undefined): void {
    const { scanWords, candidates } = this;
    const { scan } = window.body;
    if (window.isFirst || window.state !== 'open') for (const id of untriggered) candidates.add(id);
    let at = 0;
    for (const { need, scanner } of views) {
      if (need.kind === 'buffer') {
        if (fileName !== undefined && window.isFirst) this.scanAlone(scanner, need.inspection, fileName);
      } else if (!window.channel.names.includes(need.name)) continue;
      else if (need.inspection.transforms.length > 0) {
        if (window.state !== 'open') this.scanAlone(scanner, need.inspection, window.bytes());
      } else {
        for (let word = 0; word < SCAN_STATE_WORDS; word++) scanWords[word] = scan[at + word] ?? 0;
        scanner.scan(window.fresh, scanWords, 0, candidates);
        for (const word of scanWords) scan[at++] = word;
      }
    }
  }

  /** The mark's hint spares an open window a second search for what it lacked, or a match that nothing new can change. */
  private isInWindow(need: BodyNeed, window: Window, mark: Mark, index: number): boolean {
    const { probes, judged } = need;
    const hint = mark[2];
    const isHinted = hint >> 16 === index;
    if (window.state === 'open' && (judged !== 'now' || window.body.work > MAX_EARLY_WORK_BYTES)) return false;
    if (isHinted && window.state !== 'open') mark[2] = NO_HINT;
    if (judged === 'atEnd' && window.state !== 'last') return false;
    if (isHinted) {
      const lacked = hint & ALL_PROBES;
      if (lacked !== ALL_PROBES && !window.hasFresh(probes[lacked])) return false;
      if (need.isOnlyContents && !probes.some((probe) => window.hasFresh(probe))) return false;
    }
    window.body.work += window.length;
    const lacking = probes.findIndex((probe) => !window.has(probe));
    const isMatch = lacking < 0 && this.matcher.inspect(need.inspection, window.bytes());
    if (isMatch && isHinted) mark[2] = NO_HINT;
    else if (!isMatch && window.state === 'open' && (isHinted || hint === NO_HINT)) {
      mark[2] = (index << 16) | (lacking & ALL_PROBES);
    }
    return isMatch;
  }

  private has(need: Need, fields: Fields): boolean {
    if (need.kind === 'number') return fields.numbers(need.name).some(need.accepts);
    const buffers = fields.buffers(need.name);
    if (buffers.length === 0) return this.matcher.inspect(need.inspection, undefined);
    for (const buffer of buffers) if (this.matcher.inspect(need.inspection, buffer)) return true;
    return false;
  }

  /** Takes the rules that wait, and those just nominated, as far as `find` lets them go. */
  private visit(
    subject: Subject,
    window: Window | undefined,
    find: (need: Need, mark: Mark, index: number) => Finding,
  ): void {
    const { candidates, rules, ready, surroundings } = this;
    const { marks } = subject.progress;
    if (marks.length + candidates.count === 0) return;
    const known = marks.length;
    for (const [id] of marks) candidates.remove(id);
    candidates.sort();
    for (let at = 0; at < candidates.count; at++) {
      const id = candidates.ids[at];
      if (surroundings.fits(rules.plans[id], subject)) marks.push([id, 0, NO_HINT]);
    }
    const firstReady = ready.length;
    let kept = 0;
    for (let at = 0; at < marks.length; at++) {
      const mark = marks[at];
      const plan = rules.plans[mark[0]];
      if (mark[1] !== SETTLED && this.meets(plan, mark, subject, window, find)) {
        ready.push({ plan, mark, subject, side: surroundings.side });
      }
      // Only a body can nominate again what it has just ruled out.
      if (mark[1] !== SETTLED || at < known || window !== undefined) marks[kept++] = mark;
    }
    marks.length = kept;
    if (ready.length > firstReady + 1) ready.push(...ready.splice(firstReady).sort((a, b) => a.mark[0] - b.mark[0]));
  }

  private meets(
    { needs, payload, sender }: AppPlan,
    mark: Mark,
    subject: Subject,
    window: Window | undefined,
    find: (need: Need, mark: Mark, index: number) => Finding,
  ): boolean {
    const { matcher } = this;
    const ownHead = headOf(subject.sender);
    let isMet = true;
    matcher.forget();
    for (let index = 0; index < needs.length; index++) {
      const need = needs[index];
      const bit = index < MAX_MARKED_NEEDS ? 1 << index : 0;
      // What a head's `byte_extract` has read is not kept, so it is read again.
      const isReadAgain = need.kind === 'buffer' && need.extracts && need.stage === ownHead && subject.head;
      if ((mark[1] & bit) !== 0 && !isReadAgain) continue;
      let finding = find(need, mark, index);
      if (finding === 'later' && need.stage === ownHead && subject.head) finding = this.has(need, subject.head());
      if (finding === false) {
        mark[1] = SETTLED;
        return false;
      }
      if (finding === true) mark[1] |= bit;
      else isMet = false;
    }
    if (!isMet || sender !== subject.sender) return false;
    if (payload === undefined) return true;
    const before = (window?.body.start ?? 0) === 0 ? subject.rawHead?.() : NO_BYTES;
    const raw = subject.rawHead && joined([before ?? NO_BYTES, window?.bytes() ?? NO_BYTES]);
    return matcher.inspect(payload, raw ?? this.surroundings.recentBytes());
  }
}
