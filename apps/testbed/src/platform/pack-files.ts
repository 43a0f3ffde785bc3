// Gathers option files without running a plug-in, and so without its schema: whatever may be one is packed.
import { existsSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { dirname, join, relative, resolve, sep } from 'node:path';
import { causeOf, UsageError } from '@snf/host';
import { MAX_PACKAGE_BYTES } from '@snf/platform/control/protocol';
import { itemsOf, type Setting, textOf } from '@snf/runtime/internal/config';
import { formatBytes } from '@snf/runtime/internal/quantity';
import { fits } from '../config/folder.ts';
import { type PackedEntry, type PackedFile, type PackedFiles, packedPath } from '../config/option-files.ts';
import { readTextFile } from '../config/text-file.ts';
import { isWithin, type Project } from './pack-project.ts';

/** A string as esbuild prints it. Matches may overlap, so that a stray quote in a comment hides none. */
const STRING: RegExp = /(?=(["'`])((?:(?!\1)[^\\\n]|\\.){1,255})\1)/g;
/** What stands for the plug-in's own folder at the start of a template. */
const PLACEHOLDER: RegExp = /^\$\{[^}]*\}/;

export function stringsOf(script: string): string[] {
  const unescaped = (text: string): string => {
    try {
      return JSON.parse(`"${text.replace(/\\x/g, '\\u00')}"`);
    } catch {
      return text;
    }
  };
  const texts = new Set(Array.from(script.matchAll(STRING), (match) => match[2]));
  return [...texts].map((text) => (text.includes('\\') ? unescaped(text) : text));
}

export function tooLarge(what: string): UsageError {
  return new UsageError(
    `${what} makes the function larger than ${formatBytes(MAX_PACKAGE_BYTES)}, the most that a platform takes`,
  );
}

/** Each text in a value, as one path and as the list that a flag's commas make. */
function leavesOf(setting: Setting): Setting[] {
  const { content } = setting;
  if (content instanceof Map || Array.isArray(content)) return [...content.values()].flatMap(leavesOf);
  return content === null ? [] : [setting, ...(setting.syntaxError ? [] : itemsOf(setting, ''))];
}

export class FileGatherer {
  private readonly projects: readonly Project[];
  private readonly platformFolder: string;
  private readonly labelOf: (folder: string) => string;
  private readonly read: Map<string, string> = new Map();
  private bytes: number = 0;

  constructor(projects: readonly Project[], platformFolder: string, labelOf: (folder: string) => string) {
    this.projects = projects;
    this.platformFolder = platformFolder;
    this.labelOf = labelOf;
  }

  /** What the provider's value names. It may lie anywhere, but a link that a tenant could have made leads nowhere else. */
  addNamed(into: PackedFiles, value: Setting, patterns: readonly string[]): void {
    for (const leaf of leavesOf(value)) {
      const [{ folder }, text] = [leaf.origin, textOf(leaf) ?? ''];
      if (text === '') continue;
      const path = resolve(folder, text);
      const check = (file: string): void => {
        if (isWithin(this.platformFolder, realpathSync(file))) throw new Error("it is in the platform's own folder");
        const project = this.projects.find((each) => isWithin(each.folder, file) || isWithin(each.realFolder, file));
        const bound = isWithin(folder, file) ? folder : dirname(file);
        if (!(project?.holds(file) ?? isWithin(realpathSync(bound), realpathSync(file))))
          throw new Error('it leads out of its project by a link; name the file itself');
      };
      this.add(into, packedPath(this.labelOf(folder), text), this.entryOf(path, patterns, check));
    }
  }

  /** What a plug-in's own strings name beside it. Of anything outside its project it learns nothing. */
  addDefaults(
    into: PackedFiles,
    project: Project,
    entry: string,
    strings: readonly string[],
    patterns: readonly string[],
  ): void {
    for (const text of strings) {
      const path = join(dirname(entry), text.replace(PLACEHOLDER, ''));
      const isHidden = relative(dirname(entry), path)
        .split(sep)
        .some((part) => part.startsWith('.') && part !== '..');
      if (isHidden || !existsSync(path) || !project.holds(path)) continue;
      const check = (file: string): void => {
        if (!existsSync(file) || !project.holds(file)) throw new Error('it leads out of its project by a link');
      };
      this.add(into, project.aliasOf(path), this.entryOf(path, patterns, check));
    }
  }

  /** Two options may want different files of one folder. */
  private add(into: PackedFiles, key: string, entry: PackedEntry): void {
    const earlier = into[key];
    const isMerged = earlier && 'folder' in earlier && 'folder' in entry;
    into[key] = isMerged ? { folder: { ...earlier.folder, ...entry.folder } } : entry;
  }

  private entryOf(path: string, patterns: readonly string[], check: (file: string) => void): PackedEntry {
    try {
      if (!statSync(path).isDirectory()) return this.fileOf(path, check);
      check(path);
      const names = readdirSync(path).filter(
        (name) =>
          !name.startsWith('.') &&
          patterns.some((pattern) => fits(name, pattern)) &&
          !statSync(join(path, name), { throwIfNoEntry: false })?.isDirectory(),
      );
      return { folder: Object.fromEntries(names.map((name) => [name, this.fileOf(join(path, name), check)])) };
    } catch (error) {
      return refusalOf(error);
    }
  }

  private fileOf(path: string, check: (file: string) => void): PackedFile {
    try {
      check(path);
      const stats = statSync(path);
      if (!stats.isFile()) throw new Error('it is not a regular file');
      if (!this.read.has(path)) this.bytes += stats.size;
      if (this.bytes > MAX_PACKAGE_BYTES) throw tooLarge(path);
      const text = this.read.get(path) ?? readTextFile(path);
      this.read.set(path, text);
      return { text };
    } catch (error) {
      return refusalOf(error);
    }
  }
}

function refusalOf(error: unknown): PackedFile {
  if (error instanceof UsageError) throw error;
  const { code, message } = error as NodeJS.ErrnoException;
  // The system's own message has the host's path.
  return { refusal: code && causeOf(error) === message ? code : causeOf(error) };
}
