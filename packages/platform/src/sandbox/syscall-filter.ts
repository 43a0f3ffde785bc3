import { constants } from 'node:os';

/** A call's number on x64 and on arm64. */
type Call = readonly [x64: number, arm64: number];
type Instruction = readonly [code: number, skipIfTrue: number, skipIfFalse: number, operand: number];

/** These fail as if the kernel lacked them, which libraries expect and get by without. */
const MISSING_CALLS: Readonly<Record<string, Call>> = {
  // Each session has a share of the CPU of its own, where the kernel has autogroups.
  setsid: [112, 157],
  // The flags of clone3 are out of a filter's sight.
  unshare: [272, 97],
  setns: [308, 268],
  clone3: [435, 435],
  // The sandbox's first process is what ends the others when the platform dies.
  ptrace: [101, 117],
  processVmWritev: [311, 271],
  pidfdGetfd: [438, 438],
  // Memory that no process is charged for, and disk that is taken faster than it can be watched.
  memfdCreate: [319, 279],
  memfdSecret: [447, 447],
  shmget: [29, 194],
  semget: [64, 190],
  msgget: [68, 186],
  mqOpen: [240, 180],
  fallocate: [285, 47],
  // Parts of the kernel that namespaces do not divide.
  addKey: [248, 217],
  requestKey: [249, 218],
  keyctl: [250, 219],
  syslog: [103, 116],
  bpf: [321, 280],
  perfEventOpen: [298, 241],
  userfaultfd: [323, 282],
  ioUringSetup: [425, 425],
};
const CLONE: Call = [56, 220];
const PRCTL: Call = [157, 167];
const SOCKET: Call = [41, 198];
const CLONE_NEWUSER: number = 0x1000_0000;
/** It would hide a process's open files from the platform. */
const PR_SET_DUMPABLE: number = 4;
/** Unix, IPv4, IPv6 and netlink. Others, such as vsock, can lead out of a network namespace. */
const SOCKET_FAMILIES: readonly number[] = [1, 2, 10, 16];

const ARCHITECTURES: Readonly<Record<string, { column: 0 | 1; audit: number } | undefined>> = {
  x64: { column: 0, audit: 0xc000_003e },
  arm64: { column: 1, audit: 0xc000_00b7 },
};
const FIRST_X32_CALL: number = 0x4000_0000;

const LOAD_NUMBER: Instruction = [0x20, 0, 0, 0];
const LOAD_ARCHITECTURE: Instruction = [0x20, 0, 0, 4];
const LOAD_FIRST_ARGUMENT: Instruction = [0x20, 0, 0, 16];
const IF_EQUAL: number = 0x15;
const IF_AT_LEAST: number = 0x35;
const IF_ANY_BIT: number = 0x45;
const ALLOW: Instruction = [0x06, 0, 0, 0x7fff_0000];
const MISSING: Instruction = [0x06, 0, 0, 0x5_0000 | constants.errno.ENOSYS];
const FORBID: Instruction = [0x06, 0, 0, 0x5_0000 | constants.errno.EPERM];

function when(test: number, operand: number, ...then: Instruction[]): Instruction[] {
  return [[test, 0, then.length, operand], ...then];
}

/** A seccomp program, as bubblewrap reads it. */
export function syscallFilter(): Buffer {
  const architecture = ARCHITECTURES[process.arch];
  if (architecture === undefined) throw new Error(`it is made for x64 and arm64, and this is ${process.arch}`);
  const { column, audit } = architecture;
  const families = SOCKET_FAMILIES.flatMap((family) => when(IF_EQUAL, family, ALLOW));
  const program: Instruction[] = [
    LOAD_ARCHITECTURE,
    [IF_EQUAL, 1, 0, audit],
    MISSING,
    LOAD_NUMBER,
    ...when(IF_AT_LEAST, FIRST_X32_CALL, MISSING),
    ...Object.values(MISSING_CALLS).flatMap((call) => when(IF_EQUAL, call[column], MISSING)),
    ...when(IF_EQUAL, CLONE[column], LOAD_FIRST_ARGUMENT, ...when(IF_ANY_BIT, CLONE_NEWUSER, FORBID), ALLOW),
    ...when(IF_EQUAL, PRCTL[column], LOAD_FIRST_ARGUMENT, ...when(IF_EQUAL, PR_SET_DUMPABLE, FORBID), ALLOW),
    ...when(IF_EQUAL, SOCKET[column], LOAD_FIRST_ARGUMENT, ...families, FORBID),
    ALLOW,
  ];
  const words = program.flatMap(([code, ifTrue, ifFalse, operand]) => [
    code | (ifTrue << 16) | (ifFalse << 24),
    operand,
  ]);
  return Buffer.from(Uint32Array.from(words).buffer);
}
