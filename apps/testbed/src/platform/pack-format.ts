// A function's package: what `snf deploy` writes and the sandbox reads.
import { UsageError } from '@snf/host';
import type { FunctionPackage } from '@snf/platform';
import type { Layers } from '../config/load.ts';
import type { PackedFiles } from '../config/option-files.ts';
import type { Bundle } from '../config/plugins/evaluate.ts';

const VERSION: number = 1;

export interface PackageContents {
  /** Their origins' folders are labels. */
  readonly layers: Layers;
  /** By `pluginKey`. */
  readonly plugins: Record<string, Bundle>;
  /** The NFs' option files. A strategy's are in its bundle. */
  readonly files: PackedFiles;
}

export function pluginKey(kind: string, folder: string, use: string): string {
  return `${kind} ${folder} ${use}`;
}

/** JSON has neither maps nor the numbers that YAML writes as `.inf` and `.nan`. */
function encode(_key: string, value: unknown): unknown {
  if (value instanceof Map) return { $map: [...value] };
  return typeof value === 'number' && !Number.isFinite(value) ? { $number: String(value) } : value;
}

function decode(_key: string, value: { $map?: [string, unknown][]; $number?: string } | null): unknown {
  if (Array.isArray(value?.$map)) return new Map(value.$map);
  return typeof value?.$number === 'string' ? Number(value.$number) : value;
}

export function writePackage(contents: PackageContents): FunctionPackage {
  return JSON.stringify({ version: VERSION, ...contents }, encode);
}

export function readPackage(text: FunctionPackage): PackageContents {
  let parsed: (PackageContents & { version?: unknown }) | undefined;
  try {
    parsed = JSON.parse(text, decode);
  } catch {
    parsed = undefined;
  }
  if (typeof parsed?.version === 'number' && parsed.version !== VERSION) {
    throw new UsageError(
      `the function's package has version ${parsed.version}, and this platform reads version ${VERSION}; deploy it with the platform's own snf`,
    );
  }
  if (!(parsed?.layers?.config instanceof Map && parsed.plugins && parsed.files))
    throw new UsageError("the function's package is damaged; deploy it again");
  return parsed;
}
