// What happens while the users browse. A scene gets the `apps`, which all contenders share, and
// `sites`: each contender's running `proxy`, with its `users`. What it starts ends with `t`.
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../../test/support/wait.js';
import { startApp } from './start-app.js';

/** One at a time, so that none starts more slowly for sharing its core with another's start. */
const restartEach =
  (how) =>
  async ({ sites }) => {
    for (const { proxy } of sites) await proxy.restart(how);
  };

export const SCENES = [
  { name: 'calm', title: 'Nothing happened', play: () => {} },
  { name: 'restart', title: 'The proxy was restarted', play: restartEach('stop') },
  { name: 'kill', title: 'The proxy was killed, and started', play: restartEach('kill') },
  {
    name: 'added',
    title: 'An upstream was added',
    async play({ t, apps, sites }) {
      const more = [...apps, await startApp(t, 'app-4')];
      await Promise.all(sites.map(({ proxy }) => proxy.reload(more)));
    },
  },
  {
    name: 'rename',
    title: 'The upstreams were given new names',
    async play({ apps, sites }) {
      const renamed = apps.map(({ name, host }) => ({ name: `new-${name}`, host }));
      await Promise.all(sites.map(({ proxy }) => proxy.reload(renamed)));
    },
  },
  {
    name: 'all-503',
    title: 'Every /healthz gave 503; they recovered in turn',
    async play({ apps }) {
      await Promise.all(apps.map((app) => app.setHealth('failing')));
      await sleep(1500);
      for (const app of apps) {
        await sleep(1500);
        await app.setHealth('well');
      }
    },
  },
  {
    name: 'slow',
    title: 'One /healthz was slow for 2.5 s',
    async play({ apps: [, app] }) {
      await app.setHealth('slow');
      await sleep(2500);
      await app.setHealth('well');
    },
  },
  {
    name: 'left-out',
    title: 'One upstream was left out of the file for 1 s',
    async play({ apps, sites }) {
      const [, app] = apps;
      const slip = async ({ proxy, users }) => {
        await proxy.reload(apps.filter((other) => other !== app));
        // Each of its users must meet the gap, or a slow reload would pass for a good one.
        const met = ({ home, lastApp }) => home !== app.name || lastApp !== home;
        await Promise.all([sleep(1000), until(() => users.every(met))]);
        await proxy.reload(apps);
      };
      await Promise.all(sites.map(slip));
    },
  },
  {
    name: 'death',
    title: 'One app was killed',
    async play({ apps: [, app] }) {
      await app.kill();
      await sleep(1500);
    },
  },
];
