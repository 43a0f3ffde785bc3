import type { Sender } from '@snf/protocols';
import type { AppBufferName } from '../../rules/buffer-names.ts';
import { bytesOf, textOf } from '../bytes.ts';
import type { Judge } from '../judge.ts';
import type { Progress, Subject } from '../parts.ts';
import type { Session, Switch } from '../session.ts';
import { type Body, startBody } from '../window.ts';
import { endPart, type MimeState, type PartText, pushLine, startMime } from './mime.ts';

/** A longer line is taken in pieces of this size. */
const MAX_LINE_CHARS: number = 4096;
const FILE: readonly AppBufferName[] = ['file.data'];

interface Grammar {
  /** The command that asks for TLS, and the answers to it. */
  readonly asksForTls: RegExp;
  readonly agrees: RegExp;
  readonly refuses: RegExp;
}

export type LineProtocol = 'smtp' | 'ftp' | 'pop3' | 'imap';

const GRAMMARS: Readonly<Record<LineProtocol, Grammar>> = {
  smtp: { asksForTls: /^STARTTLS\s/i, agrees: /^220\s/, refuses: /^[45]\d\d\s/ },
  ftp: { asksForTls: /^AUTH +(TLS|SSL)/i, agrees: /^[23]34\s/, refuses: /^[45]\d\d\s/ },
  pop3: { asksForTls: /^STLS\s/i, agrees: /^\+OK/i, refuses: /^-ERR/i },
  imap: { asksForTls: /^\S+ STARTTLS\s/i, agrees: /^[^*\s]+ OK/i, refuses: /^[^*\s]+ (NO|BAD)/i },
};

type Mail = { mime: MimeState; progress: Progress; file?: Body | undefined; line: string; startsLine: boolean };
type Direction = {
  /** The start of a command, of a reply, or of a line of a mail that a dot ends. */
  line: string;
  startsLine: boolean;
  /** Inside a mail: the bytes left of its counted piece, or `dot`. */
  left: number | 'dot';
  endsWithPiece: boolean;
  mail?: Mail | undefined;
};
type State = Record<Sender, Direction> & { askedForTls: boolean; hasGreeted: boolean; mails: number };

/** Follows the protocols of commands and replies as far as STARTTLS, and shows the parts of their mails to the judge. */
export class LineSession implements Session<State> {
  readonly isNeeded: boolean;
  private readonly judge: Judge;
  private readonly protocol: LineProtocol;
  private readonly parts: PartText[] = [];

  constructor(judge: Judge, protocol: LineProtocol) {
    this.judge = judge;
    this.protocol = protocol;
    this.isNeeded = judge.rules.names(protocol) || judge.rules.names('tls');
  }

  start(): State {
    const direction = (): Direction => ({ line: '', startsLine: true, left: 0, endsWithPiece: false });
    return { client: direction(), server: direction(), askedForTls: false, hasGreeted: false, mails: 0 };
  }

  push(state: State, sender: Sender, bytes: Uint8Array): Switch | undefined {
    const direction = state[sender];
    const text = textOf(bytes);
    this.parts.length = 0;
    for (let at = 0; at < text.length; ) {
      if (direction.left !== 'dot' && direction.left > 0) {
        const piece = text.slice(at, at + direction.left);
        at += piece.length;
        direction.left -= piece.length;
        this.readMail(direction, piece);
        if (direction.left === 0 && direction.endsWithPiece) this.endMail(state, sender);
        continue;
      }
      const { startsLine } = direction;
      const [line, next] = takeLine(direction, text, at);
      at = next;
      if (line === undefined) break;
      if (direction.left === 'dot') this.readDotted(state, sender, line, startsLine);
      else if (this.readCommand(state, sender, line, startsLine))
        return { protocol: undefined, rest: bytes.subarray(at) };
    }
    this.show(state, sender);
    return undefined;
  }

  gap(state: State, sender: Sender, lostBytes: number): void {
    const direction = state[sender];
    this.judge.store.ctx.count(`${this.protocol}Gap`);
    Object.assign(direction, { line: '', startsLine: false });
    if (direction.left !== 'dot') direction.left = Math.max(0, direction.left - lostBytes);
    const { mail } = direction;
    if (mail?.file === undefined) return;
    // How many decoded bytes were lost is unknown. Any jump keeps a match from spanning them.
    this.showPart(state, sender, { name: mail.mime.part?.name, text: '', isLast: false }, 1);
    if (mail.mime.part !== undefined) mail.mime.part.held = '';
  }

  end(state: State, sender: Sender): void {
    const direction = state[sender];
    this.parts.length = 0;
    if (direction.left === 'dot') this.readMail(direction, direction.line);
    this.endMail(state, sender);
  }

  isDone(): boolean {
    return false;
  }

  describe(): undefined {
    return undefined;
  }

  /** Returns whether TLS follows this line. */
  private readCommand(state: State, sender: Sender, line: string, startsLine: boolean): boolean {
    const { protocol } = this;
    const { asksForTls, agrees, refuses } = GRAMMARS[protocol];
    const direction = state[sender];
    const literal = protocol === 'imap' ? /\{(\d{1,9})\+?\}\r?\n$/.exec(line) : null;
    if (literal !== null) this.startPiece(state, sender, Number(literal[1]), true);
    if (!startsLine) return false;
    if (sender === 'server') {
      // A client that does not wait for the greeting must not have it taken for the answer.
      const isGreeting = !state.hasGreeted && state.askedForTls;
      state.hasGreeted ||= agrees.test(line) || !/^\d{3}-/.test(line);
      if (state.askedForTls && !isGreeting && agrees.test(line)) return true;
      if (refuses.test(line)) state.askedForTls = false;
      if (protocol === 'pop3' && !/^[+-]/.test(line)) {
        this.startMail(direction, 'dot');
        this.readDotted(state, sender, line, true);
      }
      return false;
    }
    state.askedForTls = asksForTls.test(line);
    if (protocol !== 'smtp') return false;
    const chunk = /^BDAT +(\d{1,9})( +LAST)?\s/i.exec(line);
    if (chunk !== null) this.startPiece(state, sender, Number(chunk[1]), chunk[2] !== undefined);
    else if (/^(DATA|RSET)\s*$/i.test(line)) {
      this.endMail(state, sender);
      if (/^D/i.test(line)) this.startMail(direction, 'dot');
    }
    return false;
  }

  private startPiece(state: State, sender: Sender, sizeBytes: number, isLast: boolean): void {
    this.startMail(state[sender], sizeBytes);
    state[sender].endsWithPiece = isLast;
    if (sizeBytes === 0 && isLast) this.endMail(state, sender);
  }

  private startMail(direction: Direction, left: Direction['left']): void {
    direction.left = left;
    if (!this.judge.rules.inspects(this.protocol)) return;
    direction.mail ??= { mime: startMime(), progress: this.judge.startProgress(), line: '', startsLine: true };
  }

  private readDotted(state: State, sender: Sender, line: string, startsLine: boolean): void {
    if (startsLine && /^\.\r?\n$/.test(line)) this.endMail(state, sender);
    else this.readMail(state[sender], startsLine && line.startsWith('.') ? line.slice(1) : line);
  }

  private readMail({ mail }: Direction, text: string): void {
    for (let at = 0; mail !== undefined && at < text.length; ) {
      const { startsLine } = mail;
      const [line, next] = takeLine(mail, text, at);
      const cause = line && pushLine(mail.mime, line, startsLine, this.parts);
      if (cause) this.judge.store.ctx.count(cause);
      at = next;
    }
  }

  private endMail(state: State, sender: Sender): void {
    const direction = state[sender];
    const { mail } = direction;
    direction.left = 0;
    if (mail === undefined) return;
    if (mail.line !== '') pushLine(mail.mime, mail.line, mail.startsLine, this.parts);
    endPart(mail.mime, this.parts);
    this.show(state, sender);
    direction.mail = undefined;
    state.mails++;
  }

  private show(state: State, sender: Sender): void {
    for (const part of this.parts.splice(0)) this.showPart(state, sender, part, 0);
  }

  private showPart(state: State, sender: Sender, { name, text, isLast }: PartText, skipped: number): void {
    const { mail } = state[sender];
    if (mail === undefined) return;
    const { protocol } = this;
    const subject: Subject = { protocol, sender, id: state.mails, progress: mail.progress, describe: () => undefined };
    const channel = { key: `${sender}Mail`, names: FILE, isSnortOnly: name === undefined, fileName: () => name };
    const file = mail.file ?? startBody();
    mail.file = isLast ? undefined : file;
    this.judge.body(subject, channel, file, file.end + skipped, bytesOf(text), isLast ? 'whole' : undefined);
  }
}

/** Adds text from `at` on to an unfinished line. Gives the line if that completes it, and where the rest starts. */
function takeLine(
  held: { line: string; startsLine: boolean },
  text: string,
  at: number,
): [line: string | undefined, next: number] {
  const room = text.slice(at, at + MAX_LINE_CHARS - held.line.length);
  const piece = room.slice(0, room.indexOf('\n') + 1 || undefined);
  const line = held.line + piece;
  const isWhole = line.endsWith('\n') || line.length === MAX_LINE_CHARS;
  held.line = isWhole ? '' : line;
  if (isWhole) held.startsLine = line.endsWith('\n');
  return [isWhole ? line : undefined, at + piece.length];
}
