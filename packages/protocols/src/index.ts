export type { Parser, Problem, Sender } from './parser.ts';
