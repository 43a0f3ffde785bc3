/** The pcap link types that can be parsed. */
export const LinkType = {
  null: 0,
  ethernet: 1,
  rawBsd: 12,
  rawOpenBsd: 14,
  raw: 101,
  loop: 108,
  sll: 113,
  ipv4: 228,
  ipv6: 229,
  sll2: 276,
} as const;

const SUPPORTED: ReadonlySet<number> = new Set(Object.values(LinkType));

const NAMES: Readonly<Record<number, string>> = {
  0: 'BSD loopback (NULL)',
  1: 'Ethernet',
  6: 'Token Ring',
  7: 'ARCNET',
  8: 'SLIP',
  9: 'PPP',
  10: 'FDDI',
  12: 'raw IP',
  14: 'raw IP',
  50: 'PPP in HDLC',
  51: 'PPPoE without Ethernet',
  100: 'ATM (RFC 1483)',
  101: 'raw IP',
  104: 'Cisco HDLC',
  105: '802.11',
  106: 'Classical IP over ATM',
  107: 'Frame Relay',
  108: 'OpenBSD loopback (LOOP)',
  109: 'IPsec encapsulation (ENC)',
  113: 'Linux cooked capture (SLL)',
  117: 'pflog',
  119: '802.11 with Prism header',
  123: 'SunATM',
  127: '802.11 with radiotap header',
  129: 'Linux ARCNET',
  140: 'MTP2',
  143: 'DOCSIS',
  163: '802.11 with AVS header',
  178: 'Juniper Ethernet',
  187: 'Bluetooth HCI',
  189: 'Linux USB',
  192: 'PPI (802.11 or other)',
  195: '802.15.4',
  197: 'Endace ERF',
  201: 'Bluetooth HCI with direction',
  204: 'PPP with direction',
  220: 'Linux USB (memory-mapped)',
  227: 'SocketCAN',
  228: 'raw IPv4',
  229: 'raw IPv6',
  230: '802.15.4 without FCS',
  231: 'D-Bus',
  239: 'Linux NFLOG',
  242: 'IP over InfiniBand',
  249: 'USBPcap',
  251: 'Bluetooth Low Energy',
  252: 'Wireshark exported PDU',
  253: 'Netlink',
  258: 'Apple PKTAP',
  274: 'Ethernet mPacket',
  276: 'Linux cooked capture v2 (SLL2)',
};

export function isSupportedLinkType(linkType: number): boolean {
  return SUPPORTED.has(linkType);
}

export function linkTypeName(linkType: number): string {
  return NAMES[linkType] ?? `link type ${linkType}`;
}
