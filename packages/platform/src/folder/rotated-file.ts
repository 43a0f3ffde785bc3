import { readFile, rename, stat } from 'node:fs/promises';
import { countLines, fileAppender } from '@snf/service/records';
import { Turns } from '../turns.ts';

type Reader = (lines: string) => void;

/** Lines in a file of bounded size and in its predecessor, PATH.1. Writing never waits, and holds nothing open. */
export class RotatedFile {
  droppedLines: number = 0;
  private readonly path: string;
  private readonly maxBytes: number;
  private readonly turns: Turns = new Turns();
  private readonly followers: Set<Reader> = new Set();
  private backlog: string = '';
  private backlogBytes: number = 0;

  constructor(path: string, maxBytes: number) {
    this.path = path;
    this.maxBytes = maxBytes;
  }

  write(lines: string): void {
    const bytes = Buffer.byteLength(lines);
    if (this.backlogBytes + bytes > this.maxBytes) {
      this.droppedLines += countLines(lines);
      return;
    }
    if (this.backlog === '') void this.turns.take(() => this.writeBacklog());
    this.backlog += lines;
    this.backlogBytes += bytes;
  }

  /** What is kept. `follower` gets every later line, until `unfollow`. */
  read(follower?: Reader): Promise<string> {
    return this.turns.take(async () => {
      const texts = await Promise.all(
        [`${this.path}.1`, this.path].map((path) => readFile(path, 'utf8').catch(() => '')),
      );
      if (follower) this.followers.add(follower);
      return texts.map((text) => text.slice(0, text.lastIndexOf('\n') + 1)).join('');
    });
  }

  unfollow(follower: Reader): void {
    this.followers.delete(follower);
  }

  flush(): Promise<void> {
    return this.turns.take(async () => {});
  }

  private async writeBacklog(): Promise<void> {
    const size = (await stat(this.path).catch(() => undefined))?.size ?? 0;
    const { backlog, backlogBytes } = this;
    this.backlog = '';
    this.backlogBytes = 0;
    if (size + backlogBytes > this.maxBytes) await rename(this.path, `${this.path}.1`).catch(() => {});
    const { lines } = await fileAppender(this.path, { sync: false })(backlog);
    this.droppedLines += countLines(backlog) - lines;
    for (const follower of this.followers) follower(backlog);
  }
}
