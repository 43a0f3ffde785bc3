import { PortSpace } from './port-space.ts';
import { NONE } from './rows.ts';

/** One protocol's ports on all the addresses of a pool, which are known here by their indexes. */
export class PublicPorts {
  private readonly firstPort: number;
  private readonly lastPort: number;
  private readonly spaces: (PortSpace | undefined)[];
  /** A ring that holds every address with room, and full ones until their turn comes. */
  private readonly turns: Int32Array;
  private readonly hasTurn: Uint8Array;
  private head: number = 0;
  private waiting: number;

  constructor(addresses: number, firstPort: number, lastPort: number) {
    this.firstPort = firstPort;
    this.lastPort = lastPort;
    this.spaces = new Array(addresses).fill(undefined);
    this.turns = Int32Array.from(this.spaces.keys());
    this.hasTurn = new Uint8Array(addresses).fill(1);
    this.waiting = addresses;
  }

  hasRoom(address: number): boolean {
    return this.spaces[address]?.free !== 0;
  }

  /** An address with room, or NONE. They take turns, which leaves every host room for more ports. */
  nextAddress(): number {
    while (this.waiting > 0) {
      const address = this.turns[this.head];
      this.head = (this.head + 1) % this.turns.length;
      this.waiting--;
      this.hasTurn[address] = 0;
      if (!this.hasRoom(address)) continue;
      this.enqueue(address);
      return address;
    }
    return NONE;
  }

  ownerOf(address: number, port: number): number {
    return this.spaces[address]?.ownerOf(port) ?? NONE;
  }

  take(address: number, wish: number, owner: number): number {
    const space = this.spaces[address] ?? new PortSpace(this.firstPort, this.lastPort);
    this.spaces[address] = space;
    return space.take(wish, owner);
  }

  release(address: number, port: number): void {
    this.spaces[address]?.release(port);
    if (this.hasTurn[address] === 0) this.enqueue(address);
  }

  private enqueue(address: number): void {
    this.turns[(this.head + this.waiting++) % this.turns.length] = address;
    this.hasTurn[address] = 1;
  }
}
