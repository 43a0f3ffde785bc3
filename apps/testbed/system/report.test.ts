import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { pathToFileURL } from 'node:url';
import { expect, it } from 'vitest';
import { scratch, snf } from '../test/support/snf.ts';

const HOSTILE = '<img src=x onerror=alert(1)>&amp;';
const NF = `export default { name: 'pass', processPacket: () => 'forward' };`;
const INSPECT = `({
  title: document.querySelector('h1').textContent,
  injected: document.querySelectorAll('img, script').length,
  figures: [...document.querySelectorAll('figure:has(svg) h2')].map((each) => each.textContent),
  labels: [...document.querySelectorAll('svg text')].map((each) => each.textContent),
})`;

/** Opens a page through the DevTools pipe, and returns what it holds and every event on the way. */
async function visit(url: string, profile: string) {
  const flags = ['--headless', '--no-sandbox', '--remote-debugging-pipe', '--disable-background-networking'];
  const browser = spawn('chromium', [...flags, '--host-resolver-rules=MAP * ~NOTFOUND', `--user-data-dir=${profile}`], {
    stdio: ['ignore', 'ignore', 'ignore', 'pipe', 'pipe'],
  });
  const closed = once(browser, 'close');
  const messages: ReturnType<typeof JSON.parse>[] = [];
  let rest = '';
  (browser.stdio[4] as Readable).setEncoding('utf8').on('data', (text) => {
    const parts = (rest + text).split('\0');
    rest = parts.pop() ?? '';
    messages.push(...parts.map((part) => JSON.parse(part)));
  });
  const patience = { timeout: 30_000 };
  let lastId = 0;
  async function call(method: string, params = {}, sessionId?: string) {
    const id = ++lastId;
    (browser.stdio[3] as Writable).write(`${JSON.stringify({ id, method, params, sessionId })}\0`);
    await expect.poll(() => messages.some((message) => message.id === id), patience).toBe(true);
    return messages.find((message) => message.id === id).result;
  }
  try {
    const { targetId } = await call('Target.createTarget', { url: 'about:blank' });
    const { sessionId } = await call('Target.attachToTarget', { targetId, flatten: true });
    for (const domain of ['Network', 'Log', 'Runtime', 'Page']) await call(`${domain}.enable`, {}, sessionId);
    await call('Page.navigate', { url }, sessionId);
    const evaluate = async (expression: string) =>
      (await call('Runtime.evaluate', { expression, returnByValue: true }, sessionId))?.result.value;
    await expect.poll(() => evaluate('location.protocol + document.readyState'), patience).toBe('file:complete');
    return { messages, page: await evaluate(INSPECT) };
  } finally {
    // The browser quits when its pipe closes.
    (browser.stdio[3] as Writable).end();
    await closed;
  }
}

it('opens offline without errors, and a hostile name stays text', { timeout: 120_000 }, async () => {
  const [capture, nf] = [`${HOSTILE}.pcap`, `./${HOSTILE}.mjs`];
  const cwd = scratch({ [nf]: NF });
  await snf(['gen', '-o', capture, '--packets', '4000', '--rate', '50Mbps'], { cwd });
  const flags = ['--vary', `nf=nat,${nf}`, '--kill', 'unit@2000', '--report', 'out.html'];
  expect(await snf(['compare', capture, ...flags], { cwd })).toMatchObject({ status: 0 });

  const url = pathToFileURL(join(cwd, 'out.html')).href;
  const { messages, page } = await visit(url, join(cwd, 'profile'));
  const requests = messages
    .filter(({ method }) => method === 'Network.requestWillBeSent')
    .map(({ params }) => params.request.url);
  expect(requests.filter((each) => !each.startsWith('data:'))).toEqual([url]);
  expect(messages.filter(({ method }) => /entryAdded|consoleAPICalled|exceptionThrown/.test(method))).toEqual([]);
  expect(page).toMatchObject({ title: capture, injected: 0 });
  expect(page.labels).toEqual(expect.arrayContaining([nf, 'unit failed']));
  expect(page.figures).toEqual(
    expect.arrayContaining([
      'Latency against units used',
      'Demand and capacity',
      'Utilization',
      'Latency',
      'Flowlet sizes',
      'Gaps between flowlets',
    ]),
  );
});
