import type { NodeId } from '@snf/core';

export interface Appointment {
  readonly lane: number;
  readonly controller: NodeId;
  /** 0 for a lane's first controller. */
  readonly term: number;
  readonly predecessor: NodeId | undefined;
}

/** Which controller leads each lane, and which stand by. On one machine the service itself is the authority. */
export class Leadership {
  private readonly lanes: { leader: NodeId | undefined; last: NodeId | undefined; term: number }[];
  private standbys: NodeId[] = [];

  constructor(lanes: number) {
    this.lanes = Array.from({ length: lanes }, () => ({ leader: undefined, last: undefined, term: -1 }));
  }

  get leaders(): NodeId[] {
    return this.lanes.flatMap(({ leader }) => leader ?? []);
  }

  handleReady(controller: NodeId): void {
    this.standbys.push(controller);
  }

  /** Only once the process is gone, so that it holds the port no more. Returns whether it led. */
  handleExit(controller: NodeId): boolean {
    this.standbys = this.standbys.filter((standby) => standby !== controller);
    const lane = this.lanes.find(({ leader }) => leader === controller);
    if (lane !== undefined) lane.leader = undefined;
    return lane !== undefined;
  }

  poll(): Appointment | undefined {
    const index = this.lanes.findIndex(({ leader }) => leader === undefined);
    const controller = index < 0 ? undefined : this.standbys.shift();
    if (controller === undefined) return undefined;
    const { last, term } = this.lanes[index];
    this.lanes[index] = { leader: controller, last: controller, term: term + 1 };
    return { lane: index, controller, term: term + 1, predecessor: last };
  }
}
