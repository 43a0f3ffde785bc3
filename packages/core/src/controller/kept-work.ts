import type { Work } from '../wire/work.ts';

enum Field {
  kind = 0,
  flags = 1,
  flow = 2,
  nowUs = 3,
  number = 4,
  wireLength = 5,
  capturedLength = 6,
  carriedLength = 7,
  linkType = 8,
  frameAt = 9,
  tunnelDepth = 10,
  doubles = 11,
}

/** Work that has not been sent yet, by ticket. Its frame stays where it is, which lasts until the ticket is settled. */
export class KeptWork {
  private readonly fields: Float64Array;
  private readonly views: (DataView | undefined)[];

  constructor(window: number) {
    this.fields = new Float64Array(window * Field.doubles);
    this.views = new Array(window).fill(undefined);
  }

  put(work: Work): void {
    const { fields } = this;
    const at = work.ticket * Field.doubles;
    fields[at + Field.kind] = work.kind;
    fields[at + Field.flags] = work.flags;
    fields[at + Field.flow] = work.flow;
    fields[at + Field.nowUs] = work.nowUs;
    fields[at + Field.number] = work.number;
    fields[at + Field.wireLength] = work.wireLength;
    fields[at + Field.capturedLength] = work.capturedLength;
    fields[at + Field.carriedLength] = work.carriedLength;
    fields[at + Field.linkType] = work.linkType;
    fields[at + Field.frameAt] = work.frameAt;
    fields[at + Field.tunnelDepth] = work.tunnelDepth;
    this.views[work.ticket] = work.view;
  }

  take(ticket: number, work: Work): void {
    const { fields } = this;
    const at = ticket * Field.doubles;
    work.ticket = ticket;
    work.kind = fields[at + Field.kind] | 0;
    work.flags = fields[at + Field.flags] | 0;
    work.flow = fields[at + Field.flow] | 0;
    work.nowUs = fields[at + Field.nowUs];
    work.number = fields[at + Field.number];
    work.wireLength = fields[at + Field.wireLength] >>> 0;
    work.capturedLength = fields[at + Field.capturedLength] | 0;
    work.carriedLength = fields[at + Field.carriedLength] | 0;
    work.linkType = fields[at + Field.linkType] | 0;
    work.frameAt = fields[at + Field.frameAt] | 0;
    work.tunnelDepth = fields[at + Field.tunnelDepth] | 0;
    work.setView(this.views[ticket] as DataView);
    this.views[ticket] = undefined;
  }
}
