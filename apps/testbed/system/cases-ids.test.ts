import { describe, expect, it } from 'vitest';
import { captureOf, expectToGive, handshake, IP_AT, segment } from './support/cases.ts';

const [CLIENT, SERVER] = ['10.1.2.3:33000', '198.51.100.20:80'];
const CONFIG = { nf: [{ use: 'ids', rules: ['case.rules'] }] };
const TCP_CHECKSUM_AT = IP_AT + 36;

const OPENING = handshake(CLIENT, SERVER);
const data = (offset: number, text: string) => segment(CLIENT, SERVER, 'ack', 101 + offset, 901, text);
const anywhere = (text: string, sid = 1) => `alert tcp any any -> any any (msg:"m"; content:"${text}"; sid:${sid};)\n`;
const toServer = (action: string) =>
  `${action} tcp any any -> any 80 (msg:"m"; flow:established,to_server; content:"SECRET"; sid:1;)\n`;

/** The sids that alert, when every frame must pass unchanged but the last `dropped`. */
async function sidsOf(rules: string, frames: Uint8Array[], dropped = 0) {
  const [input, output] = [captureOf(frames), captureOf(frames.slice(0, frames.length - dropped))];
  const { events } = await expectToGive(CONFIG, input, output, { dropped }, { 'case.rules': rules });
  return events.map(({ data }) => data.alert.signature_id).sort();
}

describe('the IDS, inline and with a move after every packet', () => {
  it('does not read Ethernet padding', async () => {
    const padded = Buffer.concat([data(0, ''), Buffer.from('SECRET')]);
    expect(await sidsOf(anywhere('SECRET'), [...OPENING, padded])).toEqual([]);
  });

  it('finds patterns that overlap', async () => {
    const rules = anywhere('wxyz', 1) + anywhere('xy', 2) + anywhere('yz', 3);
    expect(await sidsOf(rules, [...OPENING, data(0, 'wxyz')])).toEqual([1, 2, 3]);
  });

  it('finds a text whose segments come last first', async () => {
    expect(await sidsOf(anywhere('SECRET'), [...OPENING, data(4, 'ET'), data(2, 'CR'), data(0, 'SE')])).toEqual([1]);
  });

  it("keeps a byte that a keep-alive's garbage repeats", async () => {
    expect(await sidsOf(anywhere('SECRET'), [...OPENING, data(0, 'SEC'), data(2, '?'), data(3, 'RET')])).toEqual([1]);
  });

  it('reads escapes, in a file with a byte order mark, CRLF and a continued line', async () => {
    const rules = '\ufeffalert tcp any any -> any any (msg:"this\\; that"; \\\r\n  content:"x\\;y\\"z"; sid:1;)\r\n';
    expect(await sidsOf(rules, [...OPENING, data(0, 'x;y"z')])).toEqual([1]);
  });

  it('drops on a connection whose handshake it has not seen', async () => {
    expect(await sidsOf(toServer('drop'), [data(0, 'SEC'), data(3, 'RET')], 1)).toEqual([1]);
  });

  it('tells the server by its port when the server is seen first', async () => {
    const greeting = segment(SERVER, CLIENT, 'ack', 899, 101, 'hi');
    expect(await sidsOf(toServer('alert'), [greeting, data(0, 'SEC'), data(3, 'RET')])).toEqual([1]);
  });

  it('ignores a RST and a SYN far outside the window', async () => {
    const strays = [segment(CLIENT, SERVER, 'rst', 900_000_000), segment(CLIENT, SERVER, 'syn', 600_000_000)];
    expect(await sidsOf(toServer('drop'), [...OPENING, data(0, 'SEC'), ...strays, data(3, 'RET')], 1)).toEqual([1]);
  });

  it('prefers a copy with a right checksum to an earlier one with a wrong one', async () => {
    const decoy = data(0, 'benign');
    decoy[TCP_CHECKSUM_AT] ^= 0x55;
    expect(await sidsOf(toServer('drop'), [...OPENING, decoy, data(0, 'SECRET')], 1)).toEqual([1]);
  });
});
