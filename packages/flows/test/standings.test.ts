import { TcpFlag } from '@snf/packet';
import { expect, test } from 'vitest';
import { Driver, frameOf, natStage } from './support.ts';

test('a flow that is restored with its standing ends when it would have, but for the pause', () => {
  const stages = [natStage({ idleTimes: { tcpTransitoryUs: 10e6, tcpEstablishedUs: 100e6, udpUs: 50e6 } })];
  const [driver, rebuilt] = [new Driver(stages), new Driver(stages)];
  const tcp = (port, tcpFlags) => frameOf(`10.0.0.1/${port} 198.51.100.1/80`, { protocol: 'tcp', tcpFlags });
  const frames = [tcp(1, TcpFlag.ack), tcp(2, TcpFlag.syn), tcp(3, TcpFlag.rst), '10.0.0.1/4 198.51.100.1/53'];
  const slots = frames.map((frame, index) => driver.send(frame, index * 1e6).slot);
  const standings = new DataView(driver.admission.standings().buffer);
  for (const slot of slots) {
    const binding = new DataView(new ArrayBuffer(driver.admission.bindingLength(slot)));
    driver.admission.writeBinding(slot, binding, 0);
    rebuilt.admission.restore(slot, binding, 0, 1003e6);
    rebuilt.admission.restoreStanding(slot, standings);
  }
  const ends = driver.advance(1e10);
  expect(ends.map(({ timeUs }) => timeUs)).toEqual([11e6, 12e6, 53e6, 100e6]);
  expect(rebuilt.advance(1e10)).toEqual(ends.map((end) => ({ ...end, timeUs: end.timeUs + 1000e6 })));
});
