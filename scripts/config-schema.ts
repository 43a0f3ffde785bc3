// Writes the config's JSON Schema. A test fails while the committed one is out of date.
import { writeFileSync } from 'node:fs';
import { configJsonSchema } from './json-schema.ts';

writeFileSync('snf.schema.json', `${JSON.stringify(await configJsonSchema(), undefined, 2)}\n`);
