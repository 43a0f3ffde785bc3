// Runs a tenant's code, so only a sandbox may call it.
import type { FunctionPackage } from '@snf/platform';
import { unknownName } from '@snf/runtime/internal/config';
import { asUsageError, planOf } from '../config/load.ts';
import { packedFiles } from '../config/option-files.ts';
import type { Plan } from '../config/plan.ts';
import type { Locate } from '../config/plugins/locate.ts';
import { pluginKey, readPackage } from './pack-format.ts';

/** Reads no file. Throws the function's own error. */
export async function planOfPackage(text: FunctionPackage): Promise<Plan> {
  const { layers, plugins, files } = readPackage(text);
  const locate: Locate = async (use, folder, kind, builtins) => {
    const source = builtins.includes(use) ? { builtin: use } : plugins[pluginKey(kind, folder, use)];
    if (!source) throw new Error(unknownName(kind, use, builtins));
    return source;
  };
  return planOf(layers, { locate, files: packedFiles(files) }).catch(asUsageError);
}
