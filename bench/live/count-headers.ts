import { defineNf } from '@snf/runtime';
import count from './count.ts';

export default defineNf({ ...count, readsPayload: false });
