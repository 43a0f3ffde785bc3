const NF: string = `import { defineNf } from '@snf/runtime';

// A flow's packets may run in different processes, so keep state in ctx, and take time and chance from it.
export default defineNf({
  name: 'quota',
  description: 'Cuts a flow off once it has used its quota.',
  options: {
    limit: { type: 'size', default: '1MB', description: 'Bytes that a flow may carry.' },
  },
  readsPayload: false,
  processPacket(packet, ctx) {
    const before: number = ctx.get('bytes') ?? 0;
    const bytes = before + packet.wireLength;
    ctx.put('bytes', bytes);
    if (bytes <= ctx.config.limit) return 'forward';
    if (before <= ctx.config.limit) ctx.emit({ cutOff: packet.srcIp, bytes });
    return 'drop';
  },
});
`;

const TEST: string = `import assert from 'node:assert/strict';
import { test } from 'node:test';
import { testNf, udp } from '@snf/runtime/testing';
import quota from './nf.ts';

// 500 bytes on the wire, with the 42 of the headers.
const payload = new Uint8Array(458);
const request = udp('10.0.0.1:40000', '192.0.2.1:53', { payload });
const reply = udp('192.0.2.1:53', '10.0.0.1:40000', { payload });

test('both directions share the quota', () => {
  const run = testNf(quota, { limit: '1KB' });
  assert.equal(run.send(request).verdict, 'forward');
  assert.equal(run.send(reply).verdict, 'forward');
  const { verdict, events } = run.send(request);
  assert.equal(verdict, 'drop');
  assert.deepEqual(events[0].data, { cutOff: '10.0.0.1', bytes: 1500 });
});

test('a flow that has timed out starts afresh', () => {
  const run = testNf(quota, { limit: 500 });
  run.send(request);
  assert.equal(run.send(request).verdict, 'drop');
  run.advance('10min');
  assert.equal(run.send(request).verdict, 'forward');
});
`;

const CONFIG: string = `# yaml-language-server: $schema=node_modules/snf/snf.schema.json
# snf list shows every setting.
nf:
  - use: ./nf.ts
    limit: 100KB
`;

const TSCONFIG: string = `{
  "compilerOptions": {
    "target": "es2023",
    "module": "preserve",
    "strict": true,
    "noEmit": true,
    "allowImportingTsExtensions": true,
    "types": ["node", "snf/modules"]
  }
}
`;

export const STARTER_FILES: Readonly<Record<string, string>> = {
  'nf.ts': NF,
  'nf.test.ts': TEST,
  'snf.yaml': CONFIG,
  'tsconfig.json': TSCONFIG,
};
