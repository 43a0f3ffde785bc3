import { defineConfig } from 'vitest/config';

const conditions: string[] = ['snf-source'];

export default defineConfig({
  resolve: { conditions },
  ssr: { resolve: { conditions } },
  test: {
    setupFiles: ['scripts/seed-properties.ts'],
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
    projects: [
      {
        extends: true,
        test: { name: 'unit', include: ['{packages,apps}/*/test/**/*.test.ts', 'examples/**/*.test.ts'] },
      },
      { extends: true, test: { name: 'system', include: ['apps/*/system/**/*.test.ts'], fileParallelism: false } },
    ],
  },
});
