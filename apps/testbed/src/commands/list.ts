import { table } from '@snf/report/format';
import type { OptionSchema, OptionSpec } from '@snf/runtime';
import { BUILTIN_NFS, loadNf } from '../config/plugins/load-chain.ts';
import { BUILTIN_STRATEGIES, SLOTS } from '../config/plugins/strategy-registry.ts';
import { SETTINGS } from '../config/settings-schema.ts';
import { paint, print } from '../run/terminal/streams.ts';

interface Listed {
  name: string;
  description?: string;
  default?: boolean;
  options?: OptionSchema;
}

function defaultOf(spec: OptionSpec): string {
  if (spec.default === undefined) return spec.optional ? '(unset)' : '(required)';
  if (Array.isArray(spec.default)) return spec.default.join(',') || '(none)';
  return typeof spec.default === 'object' ? JSON.stringify(spec.default) : String(spec.default);
}

function optionLines(schema: OptionSchema, indent: string): string {
  const rowsOf = (fields: OptionSchema, prefix: string): string[][] =>
    Object.entries(fields).flatMap(([name, spec]) => {
      if (spec.fields && !spec.list) return rowsOf(spec.fields, `${prefix}${name}.`);
      const choices = spec.choices ? ` One of ${spec.choices.join(', ')}.` : '';
      const row = [
        `${prefix}${name}`,
        `${spec.type}${spec.list ? ' list' : ''}`,
        defaultOf(spec),
        `${spec.description ?? ''}${choices}`,
      ];
      return [row, ...rowsOf(spec.fields ?? {}, `${prefix}${name}[].`)];
    });
  return table(rowsOf(schema, ''), indent);
}

function section(title: string, body: string): string {
  return `${paint('bold', title, 'stdout')}\n${body}`;
}

function pluginLines(plugins: readonly Listed[]): string {
  const lines = ({ name, description = '', default: isDefault, options = {} }: Listed): string =>
    `  ${paint('cyan', name, 'stdout')}${isDefault ? ' (default)' : ''}: ${description}\n${optionLines(options, '      ')}`;
  return plugins.map(lines).join('');
}

export async function list(flags: { json?: boolean }): Promise<number> {
  const nfs = await Promise.all(Object.keys(BUILTIN_NFS).map((builtin) => loadNf({ builtin })));
  const plugins: Record<string, Listed[]> = {
    nf: nfs.map(({ name, description, options = {} }) => ({ name, description, options })),
  };
  for (const slot of SLOTS) {
    plugins[slot] = BUILTIN_STRATEGIES[slot].map(({ name, description, options }, index) => ({
      name,
      description,
      default: index === 0,
      options,
    }));
  }
  if (flags.json) {
    await print(`${JSON.stringify({ schema: 1, ...plugins, settings: SETTINGS })}\n`);
  } else {
    const sections = Object.entries(plugins).map(([title, listed]) => section(title, pluginLines(listed)));
    await print([...sections, section('other settings', optionLines(SETTINGS, '  '))].join('\n'));
  }
  return 0;
}
