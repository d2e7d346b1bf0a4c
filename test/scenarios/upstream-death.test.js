import test from 'ava';
import { keys, servers, steadyLoad } from '../support/client.js';
import { appProcess, proxyProcess } from '../support/processes.js';
import { until } from '../support/wait.js';

test('killing one of five upstreams fails no request and moves only its keys, which come home', async (t) => {
  const upstreams = [];
  for (const name of keys(5, 'app')) upstreams.push(await appProcess(t, name));
  const health = { interval: '200ms' };
  const proxy = await proxyProcess(t, upstreams, { health });
  const replica = await proxyProcess(t, upstreams.toReversed(), { health });
  const users = keys(5000);
  const owners = await servers(proxy, users);
  t.deepEqual(await servers(replica, users), owners);

  const victim = upstreams[2];
  const load = steadyLoad(t, [proxy], users, { lanes: 8 });
  await until(() => load.sent > 1000);
  await victim.kill('SIGKILL');
  const during = await servers(proxy, users);
  const moved = users.filter((_, index) => during[index] !== owners[index]);
  t.deepEqual(
    moved,
    users.filter((_, index) => owners[index] === victim.name),
  );
  t.true(Math.abs(moved.length / users.length - 0.2) < 0.02, `${moved.length} moved`);
  const down = await proxy.logged('down');
  t.like(down, { upstream: victim.name, level: 'warn' });
  t.regex(down.cause, /ECONN/);
  t.true(Math.abs(down.moved - 0.2) < 0.01);

  await victim.restart();
  t.is((await proxy.logged('up')).moved, down.moved);
  t.deepEqual(await servers(proxy, users), owners);

  await load.stop();
  t.deepEqual(load.failures, []);
  const strayed = users.filter((user, index) =>
    [...load.servedBy.get(user)].some((app) => app !== owners[index] && app !== during[index]),
  );
  t.deepEqual(strayed, []);
});
