import { startProxy } from '../../dist/index.js';
import { rawApp } from './servers.js';
import { until } from './wait.js';
import { rawClient } from './wire.js';

/** Probes that never come again, and never time out on a busy machine. */
export const NO_PROBES = { interval: '1h', timeout: '20s' };
export const QUICK_PROBES = { interval: '20ms', timeout: '20s' };

export function settingsFor(upstreams, { health, timeouts, ...settings } = {}) {
  return {
    listen: 0,
    key: { header: 'x-key' },
    upstreams: upstreams.map(
      (upstream) => upstream.entry ?? (upstream.server ? upstream.url : upstream),
    ),
    health: { ...NO_PROBES, ...health },
    timeouts: { connect: '20s', shutdown: '0s', ...timeouts },
    ...settings,
  };
}

/** A proxy in this process. */
export async function proxyFor(t, upstreams, settings) {
  const proxy = await startProxy(settingsFor(upstreams, { log: { level: 'silent' }, ...settings }));
  t.teardown(() => proxy.close());
  return proxy;
}

/** Raw sockets at both ends of a proxy. */
export async function rawRig(t, answer, settings) {
  const upstream = await rawApp(t, answer);
  const proxy = await proxyFor(t, [upstream], settings);
  return { upstream, proxy, client: rawClient(t, proxy) };
}

export async function stateOf(proxy, name) {
  const { upstreams } = await proxy.status();
  return name === undefined ? upstreams[0] : upstreams.find((upstream) => upstream.name === name);
}

export const becomes = (proxy, name, health) =>
  until(async () => (await stateOf(proxy, name))?.health === health);

export const settles = (proxy) =>
  until(async () =>
    (await proxy.status()).upstreams.every(({ counts }) => counts.inFlight + counts.tunnels === 0),
  );
