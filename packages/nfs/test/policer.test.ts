import { testNf } from '@snf/runtime/testing';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import policer from '../src/policer/index.ts';
import { frame, icmp } from './frames.ts';
import { pipeline } from './pipeline.ts';

const EPOCH_US = 1.8e15;
const [HOST, SERVER] = ['10.0.0.1:40000', '198.51.100.7:53'];
const start = (rate, burst, classes = []) =>
  pipeline({ name: 'policer', nf: policer, options: { per: 'flow', inside: [], rate, burst, classes } });
const sized = (bytes, src = HOST, dst = SERVER) => frame(src, dst, { payload: new Uint8Array(bytes - 42) });
const passes = (send, input, timeUs = 0) => send(input, EPOCH_US + timeUs) !== 'drop';

describe('policer', () => {
  it('starts each flow with one full bucket for both directions', () => {
    const send = start(8, 200);
    const inputs = [sized(100), sized(100, SERVER, HOST), sized(100), sized(200, '10.0.0.2:1')];
    expect(inputs.map((input) => passes(send, input))).toEqual([true, true, false, true]);
  });

  it('earns a packet at the very microsecond, however often it is asked', () => {
    const send = start(3, 100);
    const dueUs = Math.ceil(800e6 / 3);
    expect(passes(send, sized(100))).toBe(true);
    for (let timeUs = 1; timeUs < dueUs; timeUs += 999_983) expect(passes(send, sized(100), timeUs)).toBe(false);
    expect([dueUs - 1, dueUs].map((timeUs) => passes(send, sized(100), timeUs))).toEqual([false, true]);
  });

  it('earns nothing when time runs backwards', () => {
    const send = start(8e6, 100);
    expect([1000, 0, 1000, 1100].map((timeUs) => passes(send, sized(100), timeUs))).toEqual([true, false, false, true]);
  });

  it('passes jittered packets that are under the limit', () => {
    const send = start(4e6, 1000);
    const times = Array.from({ length: 1000 }, (_, at) => at * 500 + ((at * 7919) % 450));
    expect(times.filter((timeUs) => !passes(send, sized(200), timeUs))).toEqual([]);
  });

  it('agrees with a bucket in bigints', () => {
    const packets = fc.array(fc.tuple(fc.nat(3000), fc.integer({ min: 60, max: 1500 })), { size: 'medium' });
    const rates = fc.oneof(fc.integer({ min: 1, max: 1e7 }), fc.constant(4e14));
    fc.assert(
      fc.property(rates, fc.integer({ min: 1500, max: 5000 }), packets, (rate, burst, gapsAndSizes) => {
        const [send, full] = [start(rate, burst), BigInt(burst) * 8_000_000n];
        let [tokens, timeUs] = [full, 0];
        for (const [gapUs, bytes] of gapsAndSizes) {
          timeUs += gapUs;
          tokens += BigInt(gapUs) * BigInt(rate);
          if (tokens > full) tokens = full;
          const left = tokens - BigInt(bytes) * 8_000_000n;
          expect(passes(send, sized(bytes), timeUs)).toBe(left >= 0n);
          if (left >= 0n) tokens = left;
        }
      }),
    );
  });

  it('passes frames larger than the burst, and the ACKs behind them, while the flow is under its rate', () => {
    const send = start(1e6, 15_000);
    const inputs = [sized(40_000), ...Array(20).fill(sized(60, SERVER, HOST))];
    for (let second = 0; second < 5; second++) {
      expect(inputs.filter((input) => !passes(send, input, second * 1e6))).toEqual([]);
    }
  });

  it.each([1, 1.1, 1.25, 1.9, 7])(
    'holds frames larger than the burst to the rate, when offered %f times it',
    (load) => {
      const [send, input] = [start(8e6, 1000), sized(20_000)];
      const times = Array.from({ length: Math.round(100 * load) }, (_, at) => Math.ceil((at * 20_000) / load));
      expect(times.filter((timeUs) => passes(send, input, timeUs)).length).toBeCloseTo(100, -0.5);
    },
  );

  it('is never ahead of its rate by more than the burst and one frame', () => {
    const packets = fc.array(fc.tuple(fc.nat(3000), fc.integer({ min: 60, max: 9000 })), { size: 'medium' });
    fc.assert(
      fc.property(fc.integer({ min: 1, max: 5000 }), packets, (burst, gapsAndSizes) => {
        const send = start(8e6, burst);
        let [timeUs, passed, largest] = [0, 0, 0];
        for (const [gapUs, bytes] of gapsAndSizes) {
          timeUs += gapUs;
          if (!passes(send, sized(bytes), timeUs)) continue;
          passed += bytes;
          largest = Math.max(largest, bytes);
          expect(passed).toBeLessThanOrEqual(timeUs + burst + largest);
        }
      }),
    );
  });

  it.each([
    [15, 64e3, undefined, []],
    [15, 1e6, undefined, []],
    [125, 1e7, undefined, []],
    [250, 1e6, undefined, [{ rate: 2e7 }]],
    [15, 1e9, undefined, [{ rate: 64e3 }]],
    [4, 1e6, 4000, [{ rate: 2e7 }]],
  ])('has a burst of %i KB with the rate %i, the burst %s and the classes %j', (count, rate, burst, classes) => {
    const [send, input] = [start(rate, burst, classes), sized(1000)];
    expect(Array.from({ length: 300 }).filter(() => passes(send, input)).length).toBe(count);
  });

  it.each([
    [1, frame(HOST, SERVER)],
    [1, frame(SERVER, HOST)],
    [2, frame(HOST, SERVER, { protocol: 'tcp' })],
    [3, frame('10.0.0.1:8001', '192.0.2.1:1')],
    [5, frame('10.0.0.1:1', '192.0.2.1:8001')],
    [4, frame('[fd00::1]:1', '[2001:db8::1]:2')],
    [5, icmp(HOST, SERVER, { icmpType: 8, icmpId: 53 })],
  ])('gives flow %# the limit of its first matching class', (count, input) => {
    const send = start(8, 5 * input.length, [
      { port: ['53'], protocol: 'UDP', burst: input.length },
      { port: ['53'], burst: 2 * input.length },
      { address: ['10.0.0.0/8'], port: ['443', '8000-8999'], burst: 3 * input.length },
      { address: ['2001:db8::/32'], burst: 4 * input.length },
    ]);
    expect(Array.from({ length: 9 }).filter(() => passes(send, input)).length).toBe(count);
  });

  it.each([
    ['dccp', 33],
    ['udplite', 136],
  ])("applies a class's port to %s", (name, protocol) => {
    const to = (port) => {
      const payload = Buffer.alloc(58);
      payload.writeUInt16BE(40000, 0);
      payload.writeUInt16BE(port, 2);
      // DCCP's data offset, and a Data packet with long sequence numbers.
      if (name === 'dccp') payload.set([4, 0, 0, 0, 5], 4);
      return frame(HOST, SERVER, { protocol, payload });
    };
    const send = start(8, 1000, [{ protocol: name, port: ['53'], burst: 150 }]);
    expect([53, 53, 54, 54].map((port) => passes(send, to(port)))).toEqual([true, false, true, true]);
  });

  it("refills at a class's own rate", () => {
    const send = start(8, 100, [{ protocol: '17', rate: 8e6 }]);
    expect([0, 99, 100].map((timeUs) => passes(send, sized(100), timeUs))).toEqual([true, false, true]);
  });

  it.each([
    [{ port: ['70000'] }, '"70000" is not a port'],
    [{ address: ['lan'] }, '"lan" is not an IP address'],
    [{ protocol: 'quic' }, '"quic" is not a protocol'],
    [{ protocol: 'icmp', port: ['1'] }, 'the protocol icmp has no ports'],
  ])('rejects the class %j', (entry, message) => {
    expect(() => start(8, 100, [{}, entry])).toThrow(`policer: classes: entry 2: ${message}`);
  });
});

describe('policer per host', () => {
  const perHost = (options = {}) => {
    const run = testNf(policer, { per: 'host', rate: 800, burst: 200, ...options });
    return {
      run,
      passing: (...inputs) => inputs.map((input) => Number(run.send(input).verdict === 'forward')).join(''),
    };
  };

  it('gives all flows of a host one bucket, whoever began them', () => {
    const { run, passing } = perHost();
    const others = [sized(100, '198.51.100.8:1', '10.0.0.1:2'), sized(100, '10.0.0.1:3'), sized(200, '10.0.0.2:1')];
    expect(passing(sized(100), ...others)).toBe('1101');
    run.advance('1s');
    expect(passing(sized(100, '10.0.0.1:4'), sized(100))).toBe('10');
  });

  it("charges a flow's first sender when neither end is inside", () => {
    const [a, b, server] = ['[2001:db8::a]', '[2001:db8::b]', '[2001:db8::1]:53'];
    const inputs = [sized(100, `${a}:1`, server), sized(100, server, `${a}:1`), sized(100, `${b}:1`, server)];
    expect(perHost().passing(inputs[0], inputs[1], sized(100, `${a}:2`, server), inputs[2])).toBe('1001');
  });

  it('gives a host a bucket for each class', () => {
    const { passing } = perHost({ classes: [{ port: 53, burst: 100 }] });
    expect(passing(sized(100), sized(100, '10.0.0.1:2'), sized(200, HOST, '198.51.100.7:80'))).toBe('101');
  });

  it('remembers a debt for as long as it lasts', () => {
    const { run, passing } = perHost({ rate: 8 });
    expect(passing(sized(9000))).toBe('1');
    run.advance('2h');
    expect(passing(sized(9000, '10.0.0.1:2'))).toBe('0');
  });

  it('shares nothing per flow', () => {
    expect(policer.sharedTimeout(policer.setup({ per: 'flow', inside: [], rate: 8, classes: [] }))).toBe(0);
  });
});
