import { viewOf } from './bytes.ts';
import { EtherType } from './constants.ts';
import { Offset } from './layout.ts';
import { LinkType } from './link-types.ts';
import { Link, tagBytes } from './parse-link.ts';

enum Ppp {
  ipv4 = 0x21,
  ipv6 = 0x57,
}

enum NullLabel {
  ipv4 = 0,
  ipv6 = 2,
}

enum Family {
  ipv4 = 2,
  /** Readers of loopback captures know each BSD's number, but not Linux's. */
  bsdIpv6 = 24,
}

const SNAP_BYTES: number = 8;

/** A header that `parseLink` has taken, so that nothing in it needs checking, and the IP packet that it is to carry. */
interface Fitting {
  readonly view: DataView;
  readonly isIpv4: boolean;
  /** Where the IP packet ends, from the header's start. */
  readonly endAt: number;
  /** Where an 802.3 length is that cannot state so long a packet. */
  overflowAt: number;
}

/** A copy of a link header, with its types and lengths set for an IP packet. */
export function fitLink(given: Uint8Array, linkType: number, isIpv4: boolean, ipLength: number): Uint8Array {
  const header = new Uint8Array(given);
  const fitting: Fitting = { view: viewOf(header), isIpv4, endAt: header.length + ipLength, overflowAt: Offset.absent };
  fit(fitting, linkType);
  const { overflowAt } = fitting;
  if (overflowAt === Offset.absent) return header;
  // Without its length and SNAP header, the frame is Ethernet II.
  return header.copyWithin(overflowAt, overflowAt + SNAP_BYTES).subarray(0, -SNAP_BYTES);
}

function fit(fitting: Fitting, linkType: number): void {
  switch (linkType) {
    case LinkType.ethernet:
      fitEtherType(fitting, 12, 14);
      break;
    case LinkType.sll:
      fitEtherType(fitting, 14, 16, false);
      break;
    case LinkType.sll2:
      fitEtherType(fitting, 0, 20, false);
      break;
    case LinkType.null:
    case LinkType.loop:
      fitLoopback(fitting);
      break;
    case LinkType.ppp:
    case LinkType.pppHdlc:
    case LinkType.ciscoHdlc:
    case LinkType.ciscoHdlcBsd:
      fitSerial(fitting, 0);
      break;
    case LinkType.pppWithDirection:
    case LinkType.ciscoHdlcWithDirection:
      fitSerial(fitting, 1);
      break;
    case LinkType.pppd:
      fitPpp(fitting, 2);
      break;
    case LinkType.pppoe:
      fitPppoe(fitting, 0);
      break;
    case LinkType.nflog:
      fitNflog(fitting);
      break;
  }
}

/** The type at `typeAt` tells what is at `at`. A small one stands for a SNAP header, and may be 802.3's length. */
function fitEtherType(fitting: Fitting, typeAt: number, at: number, mayBeLength: boolean = true): void {
  const { view } = fitting;
  const type = view.getUint16(typeAt);
  if (type === EtherType.ipv4 || type === EtherType.ipv6) view.setUint16(typeAt, etherTypeOf(fitting));
  else if (type === EtherType.mpls || type === EtherType.mplsMulticast) fitMpls(fitting);
  else if (type === EtherType.pppoeSession) fitPppoe(fitting, at);
  else if (type > Link.max8023Length) fitEtherType(fitting, at + tagBytes(type), at + tagBytes(type) + 2);
  else {
    if (mayBeLength && fitting.endAt - at > Link.max8023Length) fitting.overflowAt = typeAt;
    else if (mayBeLength) view.setUint16(typeAt, fitting.endAt - at);
    fitEtherType(fitting, at + SNAP_BYTES - 2, at + SNAP_BYTES);
  }
}

function etherTypeOf({ isIpv4 }: Fitting): number {
  return isIpv4 ? EtherType.ipv4 : EtherType.ipv6;
}

/** Of all labels, only the explicit nulls name what they carry. */
function fitMpls({ view, isIpv4 }: Fitting): void {
  const at = view.byteLength - 4;
  const entry = view.getUint32(at);
  if (entry >>> 12 !== NullLabel.ipv4 && entry >>> 12 !== NullLabel.ipv6) return;
  view.setUint32(at, ((isIpv4 ? NullLabel.ipv4 : NullLabel.ipv6) << 12) | (entry & 0xfff));
}

function fitPppoe(fitting: Fitting, at: number): void {
  fitting.view.setUint16(at + 4, Math.min(0xffff, fitting.endAt - at - 6));
  fitSerial(fitting, at + 6);
}

function fitSerial(fitting: Fitting, at: number): void {
  const { view } = fitting;
  const address = view.getUint8(at);
  if (address === Link.ciscoUnicast || address === Link.ciscoMulticast) fitEtherType(fitting, at + 2, at + 4, false);
  else fitPpp(fitting, address === Link.pppAddressAndControl >> 8 ? at + 2 : at);
}

function fitPpp(fitting: Fitting, at: number): void {
  const { view } = fitting;
  const isMpls = view.byteLength > at + 2;
  if (isMpls) fitMpls(fitting);
  else view.setUint8(view.byteLength - 1, fitting.isIpv4 ? Ppp.ipv4 : Ppp.ipv6);
}

function fitLoopback({ view, isIpv4 }: Fitting): void {
  const at = view.getUint8(0) === 0 ? 3 : 0;
  if (isIpv4 !== (view.getUint8(at) === Family.ipv4)) view.setUint8(at, isIpv4 ? Family.ipv4 : Family.bsdIpv6);
}

function fitNflog(fitting: Fitting): void {
  const { view } = fitting;
  let etherTypeAt: number = Offset.absent;
  let at = 4;
  for (;;) {
    const littleEndian = (view.getUint8(at + 3) & 0x3f) === 0;
    const length = view.getUint16(at, littleEndian);
    const type = view.getUint16(at + 2, littleEndian) & 0x3fff;
    if (type === Link.nflogPayload) {
      view.setUint16(at, Math.min(0xffff, fitting.endAt - at), littleEndian);
      break;
    }
    if (type === Link.nflogPacketHeader && length >= 6) etherTypeAt = at + 4;
    at += (length + 3) & ~3;
  }
  const family = view.getUint8(0);
  if (family === Link.linuxIpv4Family || family === Link.linuxIpv6Family) {
    view.setUint8(0, fitting.isIpv4 ? Link.linuxIpv4Family : Link.linuxIpv6Family);
    if (etherTypeAt !== Offset.absent) view.setUint16(etherTypeAt, etherTypeOf(fitting));
  } else if (etherTypeAt !== Offset.absent) fitEtherType(fitting, etherTypeAt, at + 4, false);
}
