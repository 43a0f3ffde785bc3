export { parseCount, parseDurationUs, parseNumber, parseRateBps, parseSizeBytes } from '@snf/runtime/quantity';
