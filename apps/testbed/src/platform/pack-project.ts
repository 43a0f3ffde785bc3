// A plug-in's project is the only folder from which its own code can bring files into a package.
import { existsSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import type { Travel } from '../config/plugins/bundle.ts';

const SOURCE_FOLDERS: readonly string[] = ['src', 'lib', 'dist'];
const INSTALLED: string = `${sep}node_modules${sep}`;

export function isWithin(folder: string, path: string): boolean {
  const way = relative(folder, path);
  return way !== '..' && !way.startsWith(`..${sep}`) && !isAbsolute(way);
}

/** No package.json further up counts, since it may be the provider's, with other tenants' folders below it. */
function folderOfFile(path: string): string {
  const folder = dirname(path);
  const isSource = SOURCE_FOLDERS.includes(basename(folder)) && existsSync(join(folder, '..', 'package.json'));
  return isSource ? dirname(folder) : folder;
}

/** It goes by where the plug-in was named, and not by where a link leads from there. */
export function projectFolderOf(use: string, from: string, entry: string): string {
  if (!use.startsWith('npm:')) return folderOfFile(resolve(from, use));
  const origins = [realpathSync(from), process.cwd()];
  const at = entry.indexOf(INSTALLED);
  const installedIn = entry.slice(0, at + 1);
  if (at >= 0 && origins.some((origin) => isWithin(installedIn, origin))) return join(installedIn, 'node_modules');
  return origins.some((origin) => isWithin(origin, entry)) ? folderOfFile(entry) : from;
}

export class Project implements Travel {
  /** As it was named, and with links resolved. */
  readonly folder: string;
  readonly realFolder: string;
  private readonly alias: string;
  private readonly platformFolder: string;

  /** `alias` is the folder's path inside the package. The platform's folder is no part of a project that it lies in. */
  constructor(folder: string, alias: string, platformFolder: string) {
    this.folder = resolve(folder);
    this.realFolder = realpathSync(folder);
    this.alias = alias;
    this.platformFolder = platformFolder;
  }

  /** Whether what `path` really is may travel at the plug-in's own wish. */
  holds(path: string): boolean {
    const real = realpathSync(path);
    return isWithin(this.realFolder, real) && !isWithin(this.platformFolder, real);
  }

  aliasOf(path: string): string {
    return join(this.alias, relative(this.realFolder, path));
  }

  admit(path: string): string {
    if (isWithin(this.platformFolder, realpathSync(path))) throw new Error(`${path} is in the platform's own folder`);
    if (!this.holds(path)) {
      throw new Error(
        `${path} lies outside the function's project, ${this.folder} (--project names a wider one, if all of that is the tenant's)`,
      );
    }
    if (!statSync(path).isFile()) throw new Error(`${path} is not a regular file`);
    return this.aliasOf(path);
  }
}
