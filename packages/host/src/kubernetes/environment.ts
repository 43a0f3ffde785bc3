import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { NodeId } from '@snf/core';
import { causeOf, UsageError } from '../errors.ts';

/** Where every pod listens for the others. The chart names it too. */
export const MESH_PORT: number = 7400;
export const HEALTH_PORT: number = 9464;

/** Units and loggers count up from 1, and stay below this. */
const FIRST_DERIVED_ID: number = 2 ** 24;

type Variable =
  'POD_IP' | 'POD_NAME' | 'POD_UID' | 'NAMESPACE' | 'RELEASE' | 'LEASE' | 'KEY_FILE' | 'POD_TEMPLATE' | 'CONFIG_FOLDER';

/** What the chart tells a pod. */
export function variable(name: Variable): string {
  const value = process.env[`SNF_${name}`];
  if (!value) throw new UsageError(`SNF_${name} is not set; this runs only in a pod of the Helm chart`);
  return value;
}

export function idFromUid(uid: string): NodeId {
  return FIRST_DERIVED_ID + (createHash('sha256').update(uid).digest().readUInt32LE() >>> 2);
}

const MIN_KEY_BYTES: number = 16;

/** The mesh's secret, from a file of any bytes. Newlines at its end do not count. */
export function secretFromKeyFile(path: string): Buffer {
  let key: string;
  try {
    key = readFileSync(path, 'latin1').replace(/[\r\n]+$/, '');
  } catch (error) {
    throw new UsageError(`cannot read the key file ${path}: ${causeOf(error)}`);
  }
  if (key.length < MIN_KEY_BYTES)
    throw new UsageError(`the key in ${path} has ${key.length} bytes, and needs at least ${MIN_KEY_BYTES}`);
  return createHash('sha256').update(key, 'latin1').digest();
}

const QUIET_MS: number = 10_000;

/** A pod tries everything again and again, so each of its warnings passes only once in a while. */
export function sparingly(say: (message: string) => void): (message: string) => void {
  const said = new Set<string>();
  setInterval(() => said.clear(), QUIET_MS).unref();
  return (message: string): void => {
    if (!said.has(message)) say(message);
    said.add(message);
  };
}

/** Without the port, which differs at each try. */
export function refusalWarning(address: string, cause: string): string {
  return `no link with ${address.replace(/:\d+$/, '')}: ${cause}`;
}
