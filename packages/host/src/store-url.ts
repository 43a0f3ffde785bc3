import { UsageError } from './errors.ts';

/** For text that may hold a URL, however malformed. */
export function withoutCredentials(text: string): string {
  return text.replace(/:\/\/.*@/s, '://');
}

/** The error does not quote the value, which may hold a password anywhere. */
export function checkStoreUrl(text: string): void {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const isPlain = url !== undefined && url.hostname !== '' && /^(\/\d*)?$/.test(url.pathname + url.search + url.hash);
  if (isPlain && /^rediss?:\/\//.test(text) && !/%(?![\da-f]{2})/i.test(text)) return;
  throw new UsageError('store: expected redis://[USER:PASSWORD@]HOST[:PORT][/DATABASE], with the password %-encoded');
}
