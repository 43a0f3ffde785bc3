import { descend, explain, under, unsupported } from './values.ts';

const MAX_EVENT_BYTES: number = 1_000_000;
const utf8: InstanceType<typeof TextEncoder> = new TextEncoder();

/** The JSON lines of one packet. */
export class EventLog {
  lines: string = '';
  private line: string = '';
  private sizeBytes: number = 0;
  private readonly ancestors: unknown[] = [];

  emit(nf: string, packetNumber: number, data: unknown): void {
    if (this.lines === '') this.sizeBytes = 0;
    this.line = `{"nf":${quoted(nf)},"packet":${packetNumber},"data":`;
    try {
      this.write(data, 0);
    } catch (error) {
      throw explain('emit', 'data', error);
    }
    const line = `${this.line}}\n`;
    const lineBytes = /[\u0080-\uffff]/.test(line) ? utf8.encode(line).length : line.length;
    this.ensureRoom(lineBytes - this.line.length);
    this.sizeBytes += lineBytes;
    this.lines += line;
  }

  private ensureRoom(moreBytes: number): void {
    if (this.sizeBytes + this.line.length + moreBytes > MAX_EVENT_BYTES) {
      throw new RangeError('cannot emit: the events of one packet may not pass 1 MB');
    }
  }

  private write(value: unknown, depth: number): void {
    this.ensureRoom(typeof value === 'string' || value instanceof Uint8Array ? value.length : 0);
    if (typeof value === 'string') this.line += quoted(value);
    else if (typeof value === 'number') this.line += Number.isFinite(value) ? value : 'null';
    else if (typeof value === 'boolean') this.line += value;
    else if (typeof value === 'bigint') this.line += `"${value}"`;
    else if (value === null || value === undefined) this.line += 'null';
    else if (value instanceof Uint8Array) this.line += `"${base64(value)}"`;
    else if (typeof value !== 'object') throw unsupported(value);
    else {
      descend(this.ancestors, depth, value);
      if (Array.isArray(value)) this.writeArray(value, depth);
      else this.writeObject(value as Record<string, unknown>, depth);
    }
  }

  private writeArray(items: readonly unknown[], depth: number): void {
    this.line += '[';
    for (let i = 0; i < items.length; i++) {
      if (i > 0) this.line += ',';
      this.writeMember(i, items[i], depth);
    }
    this.line += ']';
  }

  private writeObject(object: Record<string, unknown>, depth: number): void {
    if (typeof object.toJSON === 'function') {
      this.write(object.toJSON(), depth + 1);
      return;
    }
    // Events are never read back, so an instance's fields will do. A Map or a Set would come out empty.
    if (Object.prototype.toString.call(object) !== '[object Object]') throw unsupported(object);
    let separator = '';
    this.line += '{';
    for (const name of Object.keys(object)) {
      const member = object[name];
      if (member === undefined) continue;
      this.line += `${separator}${quoted(name)}:`;
      separator = ',';
      this.writeMember(name, member, depth);
    }
    this.line += '}';
  }

  private writeMember(step: string | number, value: unknown, depth: number): void {
    try {
      this.write(value, depth + 1);
    } catch (error) {
      throw under(step, error);
    }
  }
}

/** Most texts need no escape, and testing for that is far cheaper than `JSON.stringify`. */
function quoted(text: string): string {
  return /[^ !#-[\]-~]/.test(text) ? JSON.stringify(text) : `"${text}"`;
}

function base64(bytes: Uint8Array): string {
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''));
}
