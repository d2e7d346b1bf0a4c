import test from 'ava';
import { createPlacement } from '../../dist/index.js';
import { StreamFollower } from '../../dist/proxy/stream-follower.js';
import { callAdmin, keys, request, setMode } from '../support/client.js';
import { proxyProcess } from '../support/processes.js';
import { proxyFor, settingsFor } from '../support/proxy.js';
import { until } from '../support/wait.js';
import { openSocket, socketApps } from '../support/websocket.js';
import { get, rawClient } from '../support/wire.js';

const QUIET = { admin: { listen: 0 }, log: { level: 'silent' } };
const FOLLOWING = { ...QUIET, closeMovedStreams: true };
const ROOMS = keys(24, 'room');

const streamApps = (t) =>
  socketApps(t, 3, ({ url }, response) => {
    if (url === '/') return response.end();
    response.setHeader('content-type', url === '/events' ? 'text/event-stream' : 'video/mp4');
    response.write('data: open\n\n');
  });

async function openStream(t, proxy, path, key) {
  const client = rawClient(t, proxy).send(get(path, `X-Key: ${key}`));
  await client.sees('data: open');
  return client;
}

/** A WebSocket, an event stream and a download for each room. `closed` lists the rooms that lost each. */
async function openRooms(t, proxy) {
  const open = (step) => Promise.all(ROOMS.map(step));
  const sockets = await open((key) => openSocket(t, proxy, { key }));
  const events = await open((key) => openStream(t, proxy, '/events', key));
  const downloads = await open((key) => openStream(t, proxy, '/film', key));
  const closed = () => ({
    sockets: ROOMS.filter((_, i) => sockets[i].readyState !== sockets[i].OPEN),
    events: ROOMS.filter((_, i) => events[i].closed),
    downloads: ROOMS.filter((_, i) => downloads[i].closed),
  });
  const lose = (rooms) =>
    until(() => closed().sockets.length + closed().events.length >= 2 * rooms.length);
  return { closed, lose };
}

const NONE = { sockets: [], events: [], downloads: [] };
const ownedBy = (name, upstreams, all = ROOMS) => {
  const placement = createPlacement(settingsFor(upstreams));
  return all.filter((key) => placement.locate(key) === name);
};
const counted = async (proxy) =>
  Number(
    /^ringway_moved_streams_total\S* (\d+)/m.exec(
      (await callAdmin(proxy, 'GET', '/metrics')).body,
    )[1],
  );

test('a new upstream closes just the streams whose keys it takes, if asked to and not held', async (t) => {
  const upstreams = await streamApps(t);
  const start = async (settings, later = settings) => {
    const proxy = await proxyFor(t, upstreams.slice(0, 2), settings);
    const rooms = await openRooms(t, proxy);
    await proxy.reload(settingsFor(upstreams.slice(0, 2), later));
    for (const key of ROOMS) await request(proxy, { key });
    return { ...rooms, proxy, grow: () => proxy.reload(settingsFor(upstreams, later)) };
  };
  const all = await Promise.all([
    start(QUIET),
    start({ ...FOLLOWING, hold: {} }),
    start(FOLLOWING, { ...FOLLOWING, hold: {} }),
    start(FOLLOWING),
  ]);
  const following = all.at(-1);
  const keyless = await openSocket(t, following.proxy);
  for (const { grow } of all) await grow();

  const moved = ownedBy('app-3', upstreams);
  t.true(moved.length > 2);
  await following.lose(moved);
  t.deepEqual(following.closed(), { sockets: moved, events: moved, downloads: [] });
  t.is(await counted(following.proxy), 2 * moved.length);
  t.is(await keyless.echo('still here'), 'still here');
  t.is((await openSocket(t, following.proxy, { key: moved[0] })).app, 'app-3');
  // These have had longer than the one that has closed all of its own.
  for (const { closed } of all.slice(0, -1)) t.deepEqual(closed(), NONE);
});

test('with workers, a drain closes the streams of its upstream, and they are counted', async (t) => {
  const upstreams = await streamApps(t);
  const proxy = await proxyProcess(t, upstreams, { ...FOLLOWING, log: {}, workers: 2 });
  const { closed, lose } = await openRooms(t, proxy);
  await setMode(proxy, 'app-1', 'draining');
  const moved = ownedBy('app-1', upstreams);
  await lose(moved);
  await until(async () => (await counted(proxy)) === 2 * moved.length);
  t.deepEqual(closed(), { sockets: moved, events: moved, downloads: [] });
});

test('streams that maxLoad sent elsewhere stay open', async (t) => {
  const upstreams = await streamApps(t);
  const settings = { ...FOLLOWING, maxLoad: 1.25 };
  const proxy = await proxyFor(t, upstreams.slice(0, 2), settings);
  const moving = ownedBy('app-3', upstreams);
  const sockets = await Promise.all(moving.map((key) => openSocket(t, proxy, { key })));
  const [key] = ownedBy('app-1', upstreams);
  const streams = [];
  while (streams.length < 30) streams.push(await openStream(t, proxy, '/events', key));
  t.true(streams.some(({ text }) => text.includes('x-app: app-2')));

  await proxy.reload(settingsFor(upstreams, settings));
  const before = createPlacement(settingsFor(upstreams.slice(0, 2)));
  const atOwner = sockets.filter(({ app }, index) => app === before.locate(moving[index]));
  t.not(atOwner.length, 0);
  await until(() => atOwner.every((socket) => socket.readyState !== socket.OPEN));
  t.is(streams.filter(({ closed }) => closed).length, 0);
});

test('closings are spread over 3 seconds, and a key that has come back is spared', (t) => {
  const follower = new StreamFollower();
  const config = { closeMovedStreams: true, maxLoad: null, health: {} };
  follower.follow({ config, upstreams: [] });
  const closedAt = [];
  let now = 0;
  const add = (hasMoved) => {
    const closeAsMoved = () => follower.streams.delete(stream) && closedAt.push(now);
    const stream = { hasMoved, closeAsMoved };
    follower.streams.add(stream);
  };
  for (let i = 0; i < 600; i++) add(() => true);
  add(() => now === 0);
  for (; now <= 5000; now += 100) follower.check(now);
  t.is(closedAt.length, 600);
  for (const second of [1, 2, 3])
    t.true(closedAt.filter((time) => Math.ceil(time / 1000) === second).length > 120);
  t.true(closedAt.at(-1) <= 3000);
});
