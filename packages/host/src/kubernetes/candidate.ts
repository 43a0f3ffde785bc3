import { controlMessage, FLEET, type Grant, type Role } from '@snf/core';
import { monotonicUs } from '../clock.ts';
import { causeOf } from '../errors.ts';
import type { Host } from '../host.ts';
import type { Program } from '../program.ts';
import type { Api } from './api.ts';
import type { Election } from './election.ts';
import { Status, statusOf } from './http.ts';
import { Label } from './labels.ts';
import type { Audit, Briefing, Elected } from './pod-notes.ts';

/** A manager that is there has appointed the winner by then. */
const APPOINTMENT_MS: number = 1000;
const GRANT_MS: number = 50;
const RELABEL_MS: number = 1000;

export interface CandidateOptions {
  readonly api: Pick<Api, 'labelPod'>;
  readonly election: Election;
  readonly podName: string;
  warn(message: string): void;
  /** It must stop leading at once. */
  onEnd(cause: string): void;
}

/** A controller's way from standby to leader: it bids for the Lease, and leads with a manager or without. */
export class Candidate {
  private readonly options: CandidateOptions;
  private briefing: Briefing | undefined = undefined;
  private term: number | undefined = undefined;
  private isAppointed: boolean = false;

  constructor(options: CandidateOptions) {
    this.options = options;
  }

  /** The controller's program, with the notes of Kubernetes added. */
  wrap(program: Program, host: Host): Program {
    return Object.assign(Object.create(program), {
      serve: async (request: { readonly type: string }): Promise<void> => {
        this.isAppointed ||= request.type === this.briefing?.lead.type;
        await program.serve?.(request);
      },
      handleNote: (note: Briefing | Audit): void => {
        if (note.type === 'briefing') this.handleBriefing(note, program, host);
        else if (note.type !== 'audit') program.handleNote?.(note);
        else if ((program.role as Role & { hasEveryCopy?: boolean }).hasEveryCopy) host.tell(note);
      },
    });
  }

  /** To the manager that has just called. */
  announce(host: Host): void {
    if (this.term !== undefined) host.tell({ type: 'elected', term: this.term } satisfies Elected);
  }

  private handleBriefing(briefing: Briefing, program: Program, host: Host): void {
    const { election, onEnd } = this.options;
    const isFirst = this.briefing === undefined;
    this.briefing = briefing;
    election.yields = briefing.yields;
    election.noteTerm(briefing.leader?.term ?? -1);
    if (isFirst) this.run(program, host).catch((error) => onEnd(causeOf(error)));
  }

  private async run(program: Program, host: Host): Promise<void> {
    const { election, onEnd } = this.options;
    this.term = await election.win();
    if (this.term === undefined) return;
    this.announce(host);
    const alone = setTimeout(
      () => this.isAppointed || this.leadAlone(program, host).catch((error) => onEnd(causeOf(error))),
      APPOINTMENT_MS,
    );
    await election.hold();
    clearTimeout(alone);
    onEnd('it could not renew its Lease');
  }

  /** It plays the manager's part for itself, with the spares too, since nothing can scale until a manager is back. */
  private async leadAlone(program: Program, host: Host): Promise<void> {
    const { lead, roster, maxUnits, leader } = this.briefing as Briefing;
    const { election, podName, warn } = this.options;
    const units = roster.units.filter(({ status }) => status === 'ready').slice(0, maxUnits);
    const leases = units.map(({ id }) => ({ unit: id, share: 1 }));
    const grant: Grant = { kind: 'grant', serial: Number.MAX_SAFE_INTEGER, leases, isPending: false };
    warn('No manager answers, so this controller leads without one.');
    void this.label(podName, true);
    for (const name of new Set([leader?.podName, election.predecessor]))
      if (name !== undefined && name !== podName) void this.label(name, false);
    host.handle(FLEET, controlMessage(roster));
    // A grant counts only after the ask, which goes to the manager unseen.
    const granting = setInterval(() => {
      if (this.isAppointed || roster.manager === undefined) return;
      program.role.handle(roster.manager.id, controlMessage(grant), monotonicUs());
      host.wake();
    }, GRANT_MS);
    const request = { ...lead, term: this.term };
    await program.serve?.(request).finally(() => clearInterval(granting));
  }

  /** The tunnel's Service selects the pod with the leader's label. */
  private async label(name: string, leads: boolean): Promise<void> {
    const { api, warn } = this.options;
    try {
      await api.labelPod(name, { [Label.leader]: `${leads}` });
    } catch (error) {
      if (statusOf(error) === Status.notFound) return;
      warn(`cannot label the pod ${name}: ${causeOf(error)}`);
      setTimeout(() => this.isAppointed || this.label(name, leads), RELABEL_MS).unref();
    }
  }
}
