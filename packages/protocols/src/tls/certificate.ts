import { Buffer } from 'node:buffer';
import { createHash, X509Certificate } from 'node:crypto';

/** Spelled as in Suricata's rules and records. */
export interface Certificate {
  /** As in `C=US, O=Example, Inc., CN=example.com`, in the certificate's order and with no escapes. */
  readonly subject: string;
  readonly issuer: string;
  /** Upper-case hex with colons. */
  readonly serial: string;
  /** The SHA-1 of the DER, in lower-case hex with colons. */
  readonly fingerprint: string;
  /** Seconds since 1970, or NaN for what is no date. */
  readonly notBefore: number;
  readonly notAfter: number;
  /** The subject's alternative names, without their kinds. */
  readonly altNames: readonly string[];
}

/** Where Suricata's name for an attribute is not OpenSSL's. */
const ATTRIBUTES: ReadonlyMap<string, string> = new Map([
  ['emailAddress', 'Email'],
  ['street', 'streetAddress'],
  ['GN', 'givenName'],
  ['SN', 'surname'],
]);

/** Node gives a line for each part, escaped as in RFC 2253, and nothing for an empty name. */
function distinguishedName(lines: string = ''): string {
  return lines
    .replace(/(?<=^|\n| \+ )\w+(?==)/g, (attribute) => ATTRIBUTES.get(attribute) ?? attribute)
    .replaceAll('\n', ', ')
    .replace(/\\(?:([0-9A-F]{2})|(.))/g, (_all, hex, plain) => plain ?? String.fromCharCode(Number.parseInt(hex, 16)));
}

function withColons(hex: string): string {
  return hex.replace(/..(?!$)/g, '$&:');
}

/** Node gives the number, and rules have its bytes in DER: the shortest two's complement. */
function serialBytes(hex: string): string {
  const value = hex.startsWith('-') ? -BigInt(`0x${hex.slice(1)}`) : BigInt(`0x${hex}`);
  let bits = 8 * Math.ceil(hex.replace('-', '').length / 2);
  if (BigInt.asIntN(bits, value) !== value) bits += 8;
  const digits = BigInt.asUintN(bits, value).toString(16);
  return withColons(digits.padStart(bits / 4, '0').toUpperCase());
}

/** Node writes a name that has a comma or another odd character as a JSON string, with its commas escaped. */
function alternativeNames(list: string | undefined): string[] {
  return (list ? list.split(', ') : [])
    .map((entry) => entry.slice(entry.indexOf(':') + 1))
    .map((name) => (name.startsWith('"') ? JSON.parse(name) : name));
}

function seconds(time: string): number {
  // biome-ignore lint/style/noRestrictedGlobals: parsing reads no clock.
  return Date.parse(time) / 1000;
}

/** `undefined` if the bytes are no certificate. It costs far more than the handshake's parsing, so call it on need. */
export function parseCertificate(der: Uint8Array): Certificate | undefined {
  // Node looks for PEM in whatever it is given, so bare DER could pass for another certificate that it quotes.
  const pem = `-----BEGIN CERTIFICATE-----\n${Buffer.from(der).toString('base64')}\n-----END CERTIFICATE-----\n`;
  try {
    const certificate = new X509Certificate(pem);
    return {
      subject: distinguishedName(certificate.subject),
      issuer: distinguishedName(certificate.issuer),
      serial: serialBytes(certificate.serialNumber),
      fingerprint: withColons(createHash('sha1').update(der).digest('hex')),
      notBefore: seconds(certificate.validFrom),
      notAfter: seconds(certificate.validTo),
      altNames: alternativeNames(certificate.subjectAltName),
    };
  } catch {
    return undefined;
  }
}
