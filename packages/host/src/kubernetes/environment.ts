import { createHash } from 'node:crypto';
import type { NodeId } from '@snf/core';
import { UsageError } from '../errors.ts';

/** Where every pod listens for the others. The chart names it too. */
export const MESH_PORT: number = 7400;
export const HEALTH_PORT: number = 9464;

/** Units and loggers count up from 1, and stay below this. */
const FIRST_DERIVED_ID: number = 2 ** 24;

type Variable = 'POD_IP' | 'POD_NAME' | 'POD_UID' | 'NAMESPACE' | 'LEASE' | 'KEY_FILE' | 'POD_TEMPLATE';

/** What the chart tells a pod. */
export function variable(name: Variable): string {
  const value = process.env[`SNF_${name}`];
  if (!value) throw new UsageError(`SNF_${name} is not set; this runs only in a pod of the Helm chart`);
  return value;
}

export function idFromUid(uid: string): NodeId {
  return FIRST_DERIVED_ID + (createHash('sha256').update(uid).digest().readUInt32LE() >>> 2);
}
