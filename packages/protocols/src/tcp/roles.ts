import type { Datagram } from './datagram.ts';

const FIRST_USER_PORT: number = 1024;
const FIRST_EPHEMERAL_PORT: number = 32_768;
/** In active FTP it is this port that connects. */
const FTP_DATA_PORT: number = 20;
const SERVICE_PORTS: ReadonlySet<number> = new Set([
  1080, 1433, 1521, 1723, 1883, 2049, 2375, 3128, 3306, 3389, 5060, 5061, 5222, 5432, 5672, 5900, 5985, 6379, 6443,
  6667, 8000, 8008, 8080, 8081, 8443, 8888, 9000, 9090, 9092, 9200, 11_211, 27_017,
]);

function serverRank(port: number): number {
  if (port === FTP_DATA_PORT) return 0;
  if (port < FIRST_USER_PORT || SERVICE_PORTS.has(port)) return 3;
  return port < FIRST_EPHEMERAL_PORT ? 2 : 1;
}

/**
 * Guesses from the ports whether a packet comes from the server. Between ports of one kind `vote` decides, by a number
 * above 0 for the server, and then the lower port does.
 */
export function comesFromServer(packet: Datagram, vote?: (packet: Datagram) => number): boolean {
  const { srcPort, dstPort } = packet;
  return (serverRank(srcPort) - serverRank(dstPort) || vote?.(packet) || dstPort - srcPort) > 0;
}
