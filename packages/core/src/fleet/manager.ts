import { LeaseBook } from '@snf/packing';
import { leaseParts, type Settings } from '../settings.ts';
import type { Ask, Grant, NodeId, Roster } from '../wire/control.ts';
import { controlMessage, FLEET, type Message, type Role, type Send } from '../wire/message.ts';

/** How long a new manager waits to hear what every controller holds, before it leases anything. */
const RELEARN_US: number = 500_000;

export type ManagerSettings = Pick<Settings, 'controllers' | 'leases' | 'units'>;

interface Holder {
  readonly controller: NodeId;
  readonly epoch: number;
  readonly ask: Ask;
  isAdopted: boolean;
  /** The last grant that was sent, as JSON. */
  granted: string;
}

/** Leases fractions of units to controllers. It keeps nothing that they cannot tell its successor. */
export class Manager implements Role {
  private readonly settings: ManagerSettings;
  private readonly send: Send;
  private readonly book: LeaseBook;
  private readonly lanes: Map<number, Holder> = new Map();
  private roster: Roster | undefined = undefined;
  private relearntUs: number = Infinity;
  private isRelearning: boolean = true;
  private isStale: boolean = false;

  constructor(settings: ManagerSettings, send: Send) {
    this.settings = settings;
    this.send = send;
    this.book = new LeaseBook({ parts: leaseParts(settings), maxUnits: settings.units.max });
  }

  get deadlineUs(): number {
    return this.isRelearning ? this.relearntUs : Infinity;
  }

  handle(from: NodeId, { control, lane, epoch }: Message, nowUs: number): void {
    const known = this.lanes.get(lane);
    if (from === FLEET && control?.kind === 'roster') {
      this.roster = control;
      this.relearntUs = Math.min(this.relearntUs, nowUs + RELEARN_US);
    } else if (control?.kind === 'ask' && epoch >= (known?.epoch ?? 0)) {
      this.lanes.set(lane, {
        controller: from,
        epoch,
        ask: control,
        isAdopted: known?.isAdopted ?? false,
        granted: '',
      });
    } else return;
    this.isStale = true;
  }

  handleLinkDown(): void {
    // A controller that lives asks again, and the leases of one that died wait for its successor.
  }

  flush(nowUs: number): void {
    const { book, roster, lanes } = this;
    this.isRelearning &&= lanes.size < this.settings.controllers && nowUs < this.relearntUs;
    if (roster === undefined || this.isRelearning || !this.isStale) return;
    this.isStale = false;
    const used = book.usedUnits;
    book.setUnits(
      roster.units
        .filter(({ id, status }) => status === 'ready' || (status === 'leaving' && used.includes(id)))
        .map(({ id }) => id),
    );
    for (const [lane, holder] of lanes) {
      if (!holder.isAdopted) book.adopt(lane, holder.ask.holding);
      holder.isAdopted = true;
      book.ask(lane, holder.ask.units);
    }
    book.settle();
    const wanted = book.missingUnits;
    this.send(FLEET, controlMessage({ kind: 'usage', version: roster.version, using: book.usedUnits, wanted }));
    for (const [lane, holder] of lanes) {
      const grant: Grant = {
        kind: 'grant',
        serial: holder.ask.serial,
        leases: book.leasesOf(lane),
        isPending: wanted > 0,
      };
      if (JSON.stringify(grant) !== holder.granted) this.send(holder.controller, controlMessage(grant, lane));
      holder.granted = JSON.stringify(grant);
    }
  }
}
