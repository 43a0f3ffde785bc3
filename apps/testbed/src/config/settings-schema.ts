import type { OptionSchema } from '@snf/runtime';

/** The top-level keys that are not plug-ins. */
export const SETTINGS = {
  stateTransfer: {
    type: 'string',
    choices: ['proactive', 'reactive', 'external'],
    default: 'proactive',
    description: 'Push state ahead of packets, only pull it, or pass it through a store.',
  },
  store: {
    type: 'string',
    optional: true,
    description: 'The redis:// URL for stateTransfer: external in the cluster engine.',
  },
  clock: {
    type: 'string',
    choices: ['counter', 'none'],
    default: 'counter',
    description: 'What keeps a unit from using stale state.',
  },
  recovery: {
    type: 'string',
    choices: ['replay', 'logger', 'none'],
    default: 'replay',
    description: 'What survives a crash: every packet, the state only, or nothing.',
  },
  loggers: {
    type: 'integer',
    default: 1,
    min: 0,
    max: 8,
    description: 'Loggers per unit; none run with recovery: none.',
  },
  units: {
    type: 'object',
    default: {},
    fields: {
      capacity: {
        type: 'rate',
        choices: ['auto'],
        default: 'auto',
        min: 1,
        description:
          'The traffic that one unit takes. auto: measured from the time that the NFs take, and 1Gbps in the simulator.',
      },
      min: { type: 'integer', default: 1, min: 1, max: 256, description: 'Units that always run.' },
      max: { type: 'integer', default: 8, min: 1, max: 256, description: 'The most units at once.' },
      spare: { type: 'integer', default: 1, min: 0, max: 256, description: 'Units that are started ahead of need.' },
      hangTimeout: {
        type: 'duration',
        default: '5s',
        min: 50_000,
        description: 'How long one call of an NF may take.',
      },
      idleTimeout: {
        type: 'duration',
        default: '1s',
        description: 'A unit that was not needed for this long is retired.',
      },
    },
  },
  flows: {
    type: 'object',
    default: {},
    fields: {
      max: { type: 'integer', default: 1_000_000, min: 1, max: 2 ** 25, description: 'The most live flows.' },
      idleTimeout: {
        type: 'duration',
        optional: true,
        min: 1,
        description:
          "A flow that is silent for this long ends. Unset: its NF's idle time, or else 7440s for an open connection and 300s for other flows.",
      },
      vlans: {
        type: 'string',
        choices: ['join', 'strict'],
        default: 'join',
        description: "join: a flow's two directions may bear different VLAN ids. strict: they may not.",
      },
      maxStateBytes: { type: 'size', default: '1MB', min: 1, max: 64e6, description: 'The most state of one flow.' },
      maxTotalStateBytes: {
        type: 'size',
        default: '4GB',
        min: 1,
        max: 16e9,
        description: 'The most state of all flows at one unit.',
      },
    },
  },
  tunnels: {
    type: 'string',
    choices: ['open', 'closed'],
    optional: true,
    description: 'Whether flows and NFs see the packets inside tunnels. Unset: open if every NF has insideTunnels.',
  },
  shared: {
    type: 'object',
    default: {},
    fields: {
      maxKeys: { type: 'integer', default: 1_000_000, min: 1, max: 2 ** 25, description: 'The most shared keys.' },
      maxBytes: { type: 'size', default: '256MB', min: 1, max: 2e9, description: 'The most state of all shared keys.' },
    },
  },
  controllers: { type: 'integer', default: 1, min: 1, max: 64, description: 'Controllers that share the traffic.' },
  leases: {
    type: 'string',
    choices: ['fractional', 'whole'],
    default: 'fractional',
    description: 'Whether controllers share units, or each has its own.',
  },
  sim: {
    type: 'object',
    default: {},
    fields: {
      hop: { type: 'duration', default: '65us', description: 'In the simulator, the way from one process to another.' },
      batch: {
        type: 'duration',
        default: '50us',
        description: 'In the simulator, a busy controller sends what it has gathered this often.',
      },
      packetCost: {
        type: 'duration',
        default: '0s',
        description: 'In the simulator, the time that a unit spends on each packet, beside its bytes.',
      },
      startup: {
        type: 'duration',
        default: '0s',
        description: 'In the simulator, the time that a process takes to start.',
      },
    },
  },
  seed: { type: 'integer', default: 1, min: 0, max: 2 ** 32 - 1, description: 'Decides every random choice.' },
} as const satisfies OptionSchema;
