import type { Sender } from '@snf/protocols';
import type { Value } from '@snf/runtime';
import { textOf } from './bytes.ts';
import type { Judge } from './judge.ts';
import { headOf } from './needs.ts';
import { type BufferReaders, LazyFields } from './parts.ts';
import type { Session } from './session.ts';

/** RFC 4253's limit for a banner. */
const MAX_BANNER_BYTES: number = 255;

/** Each end's first line, or as much of it as has come. */
type State = Record<Sender, { line: string; isWhole: boolean }>;

export const SSH_BUFFERS: BufferReaders<string> = {
  'ssh.proto': (line) => /^SSH-([^-]*)-/.exec(line)?.[1],
  'ssh.software': (line) => /^SSH-[^-]*-([^\r\n]*)/.exec(line)?.[1],
};

/** Reads the two banners. */
export class SshSession implements Session<State> {
  readonly isNeeded: boolean;
  private readonly judge: Judge;

  constructor(judge: Judge) {
    this.judge = judge;
    this.isNeeded = judge.rules.inspects('ssh');
  }

  start(): State {
    return { client: { line: '', isWhole: false }, server: { line: '', isWhole: false } };
  }

  push(state: State, sender: Sender, bytes: Uint8Array): undefined {
    const banner = state[sender];
    if (banner.isWhole) return;
    banner.line += textOf(bytes.subarray(0, MAX_BANNER_BYTES - banner.line.length));
    const end = banner.line.indexOf('\n');
    if (end >= 0) banner.line = banner.line.slice(0, end);
    else if (banner.line.length === MAX_BANNER_BYTES) this.judge.store.ctx.count('sshLongBanner');
    else return;
    this.end(state, sender);
  }

  gap(state: State, sender: Sender): void {
    this.end(state, sender);
  }

  end(state: State, sender: Sender): void {
    const { judge } = this;
    const banner = state[sender];
    if (banner.isWhole) return;
    banner.isWhole = true;
    judge.part(
      { protocol: 'ssh', sender, id: 0, progress: judge.startProgress(), describe: () => this.describe(sender, state) },
      headOf(sender),
      new LazyFields(banner.line, SSH_BUFFERS),
    );
  }

  isDone({ client, server }: State): boolean {
    return client.isWhole && server.isWhole;
  }

  describe(_sender: Sender, state: State | undefined): Value | undefined {
    if (state === undefined) return undefined;
    const [ofClient, ofServer] = [state.client, state.server].map(({ line, isWhole }) =>
      isWhole
        ? { proto_version: SSH_BUFFERS['ssh.proto']?.(line), software_version: SSH_BUFFERS['ssh.software']?.(line) }
        : undefined,
    );
    return { client: ofClient, server: ofServer } as Value;
  }
}
