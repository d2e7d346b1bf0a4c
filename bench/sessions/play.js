// Plays one scene, and counts what it did to each contender's users.
import { setTimeout as sleep } from 'node:timers/promises';
import { mapConcurrently } from '../../test/support/wait.js';
import { User } from './user.js';

/** All contenders stand before the same apps at once, so that they meet the very same fault. */
export async function play(t, scene, contenders, apps, { names, pause }) {
  const sites = [];
  for (const contender of contenders) sites.push(await openSite(t, contender, scene, apps, names));

  for (const { users } of sites)
    users.forEach((user, index) => user.browse(pause, (pause * index) / users.length));
  await sleep(pause);
  await scene.play({ t, apps, sites, pause });
  // Time for probes to find an app well again, and for everyone to open a page after that.
  await sleep(1000 + 2 * pause);
  await Promise.all(sites.flatMap(({ users }) => users).map((user) => user.stop()));
  return mapConcurrently(sites, (site) => count(site, apps), 1);
}

async function openSite(t, contender, scene, apps, names) {
  const { userHeader, lateJoin } = contender;
  const relayed = scene.relay && apps[1];
  const proxy = await contender.start(t, lateJoin ? apps.slice(0, -1) : apps, { relayed });
  const users = names.map((name) => new User(t, name, { urls: proxy.urls, userHeader }));
  for (const [index, user] of users.entries()) {
    if (lateJoin && index === users.length / 2) await proxy.reload(apps);
    await user.logIn();
  }
  return { contender, proxy, users };
}

async function count({ contender, proxy, users, sentToDrained }, apps) {
  const loggedIn = await mapConcurrently(users, (user) => user.isLoggedIn());
  const lives = ({ home }) => apps.find(({ name }) => name === home).lives();
  const sum = (field) => users.reduce((sum, user) => sum + user[field], 0);
  return {
    name: contender.name,
    loggedOut: users.filter((user, index) => lives(user) && !loggedIn[index]).length,
    shownLoggedOut: users.filter((user) => lives(user) && user.shownLoggedOut).length,
    lostWithServer: users.filter((user, index) => !lives(user) && !loggedIn[index]).length,
    requests: sum('requests'),
    failed: sum('failed'),
    sentToDrained,
    miscounted: await proxy.miscounted?.(),
  };
}
