import { Name } from './name.ts';

enum Limit {
  members = 48,
  nameChars = 40,
  branches = 64,
  shapes = 4096,
  /** So many objects of a shape are built member by member before it gets code of its own. */
  plainBuilds = 50,
  /** After so many names that found no room, the shapes are learnt anew. */
  misses = 1 << 20,
}

type Build = (values: readonly unknown[], at: number) => object;

let shapeCount: number = 0;
let missCount: number = 0;

/**
 * The names of an object's first members, as a node in the tree of all that have been seen. An NF's objects have the same
 * names in every packet. It is only a cache, and a bounded one, since an object can have names that traffic chose.
 */
export class Shape {
  /** The last of its names. */
  readonly name: Name = new Name();
  readonly names: readonly string[];
  private branches: Shape[] = [];
  /** Of each branch's name, so that a search reads no other branch. */
  private texts: string[] = [];
  private prints: number[] = [];
  private builds: number = 0;
  private literal: Build | undefined = undefined;

  constructor(names: readonly string[]) {
    this.names = names;
    this.name.set(names.at(-1) ?? '');
  }

  /** The shape with this member more, if there is room for it. */
  with(name: string): Shape | undefined {
    const { texts } = this;
    for (let index = 0; index < texts.length; index++) if (texts[index] === name) return this.branches[index];
    return this.branch(name);
  }

  /** The known shape with the member more whose name is encoded there. */
  withNameAt(view: DataView, at: number): Shape | undefined {
    const { prints } = this;
    // A member's name is followed by a tag, so there are two bytes.
    const print = view.getUint16(at, true);
    for (let index = 0; index < prints.length; index++) {
      if (prints[index] === print && this.branches[index].name.isAt(view, at)) return this.branches[index];
    }
    return undefined;
  }

  /** A plain object of the values from `at` on. */
  build(values: readonly unknown[], at: number): object {
    if (this.literal !== undefined) return this.literal(values, at);
    if (++this.builds === Limit.plainBuilds) this.literal = literalOf(this.names);
    const object = {};
    for (let index = 0; index < this.names.length; index++) setMember(object, this.names[index], values[at + index]);
    return object;
  }

  private branch(name: string): Shape | undefined {
    if (this.names.length === Limit.members || name.length > Limit.nameChars) return undefined;
    if (shapeCount < Limit.shapes && this.branches.length < Limit.branches) {
      // As a property's name it becomes the engine's one copy of that text, which compares by its address.
      const shape = new Shape([...this.names, ...Object.keys({ [name]: 0 })]);
      shapeCount++;
      const index = this.texts.length;
      this.branches[index] = shape;
      this.prints[index] = shape.name.print;
      this.texts[index] = shape.name.text;
      return shape;
    }
    if (++missCount === Limit.misses) {
      EMPTY_SHAPE.branches = [];
      EMPTY_SHAPE.texts = [];
      EMPTY_SHAPE.prints = [];
      shapeCount = missCount = 0;
    }
    return undefined;
  }
}

export const EMPTY_SHAPE: Shape = new Shape([]);

export function setMember(object: object, name: string, value: unknown): void {
  if (name !== '__proto__') (object as Record<string, unknown>)[name] = value;
  else Object.defineProperty(object, name, { value, writable: true, enumerable: true, configurable: true });
}

/** An object literal is made in one step. Undefined where Node is told to compile no text. */
function literalOf(names: readonly string[]): Build | undefined {
  if (names.includes('__proto__')) return undefined;
  const members = names.map((name, index) => `${JSON.stringify(name)}: values[at + ${index}]`);
  try {
    return new Function('values', 'at', `return { ${members.join(', ')} };`) as Build;
  } catch {
    return undefined;
  }
}
