const QUIET_MS: number = 10_000;

/** For what is tried again and again: each message passes once in a while. */
export function sparingly(say: (message: string) => void): (message: string) => void {
  const said = new Set<string>();
  setInterval(() => said.clear(), QUIET_MS).unref();
  return (message: string): void => {
    if (!said.has(message)) say(message);
    said.add(message);
  };
}
