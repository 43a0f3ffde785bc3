import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { readConfigFile } from '../src/config/yaml.ts';
import { scratch } from '../test/support/snf.ts';

const read = (name: string, text: string) => readConfigFile(join(scratch({ [name]: text }), name));

describe('a config file', () => {
  it('may be JSON with comments, which leave strings and line numbers alone', () => {
    const text = '// "mine\r\n{ /* two\r\nlines */\r\n"a": "x \\" // y /* z */", // note\r\n"b": 2// last\r\n}';
    const config = read('snf.json', text);
    expect([...config].map(([key, { content }]) => [key, content])).toEqual([
      ['a', 'x " // y /* z */'],
      ['b', 2],
    ]);
    expect(config.get('b')?.origin.place).toMatch(/snf\.json:5$/);
  });

  it('has no such comments in YAML', () => {
    expect(read('snf.yaml', 'a: //host/share').get('a')?.content).toBe('//host/share');
  });

  it('may be laid out with no-break spaces, which a value keeps', () => {
    const config = read('snf.yaml', 'a:\n\u00a0\u00a0-\u00a0b:\u00a0x\u00a0y\n');
    expect(config.get('a')).toMatchObject({ content: [{ content: expect.any(Map) }] });
    const [item] = (config.get('a')?.content ?? []) as { content: Map<string, { content: unknown }> }[];
    expect(item.content.get('b')?.content).toBe('x\u00a0y');
  });
});
