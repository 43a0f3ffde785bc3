const HINTS: Readonly<Record<string, string>> = {
  payload: 'change its bytes, or call setPayload',
  payloadLength: 'call setPayload',
  ipPayload: 'change its bytes, or call setPayload or replace',
  ipPacket: 'change its bytes, or call replace',
};

/** Gives each getter that lacks a setter one that throws. Without it, sloppy-mode code would lose the write silently. */
export function refuseWrites(prototype: object): void {
  for (let owner = prototype; owner !== Object.prototype; owner = Object.getPrototypeOf(owner)) {
    for (const [name, member] of Object.entries(Object.getOwnPropertyDescriptors(owner))) {
      if (member.get === undefined || member.set !== undefined) continue;
      Object.defineProperty(owner, name, {
        set(): never {
          throw new TypeError(`packet.${name} is read-only${name in HINTS ? `: ${HINTS[name]}` : ''}`);
        },
      });
    }
  }
}
