/** What the root package exports as `snf/NAME`: the name that the same module has in the workspace, and its source. */
export const API_ENTRIES: Readonly<Record<string, { module: string; source: string }>> = {
  runtime: { module: '@snf/runtime', source: 'packages/runtime/src/index.ts' },
  testing: { module: '@snf/runtime/testing', source: 'packages/runtime/src/testing/index.ts' },
  protocols: { module: '@snf/protocols', source: 'packages/protocols/src/index.ts' },
  flowlet: { module: '@snf/flowlet', source: 'packages/flowlet/src/index.ts' },
  packing: { module: '@snf/packing', source: 'packages/packing/src/index.ts' },
  replication: { module: '@snf/replication', source: 'packages/replication/src/index.ts' },
};
