export type * from './http/messages.ts';
export type { Parser, Problem, Sender } from './parser.ts';
