import fc from 'fast-check';

// Properties draw the same cases on every run; SNF_SEED explores others.
fc.configureGlobal({ seed: Number(process.env.SNF_SEED ?? 1) });
