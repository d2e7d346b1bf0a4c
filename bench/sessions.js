// npm run bench:sessions -- [--quick] [--only Ringway,HAProxy] [--scene restart,slow]
// Counts the users whom each proxy logs out when something happens to it or to its upstreams.
import { setTimeout as sleep } from 'node:timers/promises';
import { keys } from '../test/support/client.js';
import { withTeardown } from '../test/support/teardown.js';
import { mapConcurrently } from '../test/support/wait.js';
import { CONTENDERS } from './sessions/contenders.js';
import { SCENES } from './sessions/scenes.js';
import { startApp } from './sessions/start-app.js';
import { User } from './sessions/user.js';
import { installed } from './support/contenders.js';
import { pinLoad } from './support/machine.js';
import { printTable, readOptions, saveResults } from './support/report.js';

const options = readOptions({ only: { type: 'string' }, scene: { type: 'string' } });
const USERS = keys(options.quick ? 12 : 60);
const PAUSE_MS = options.quick ? 200 : 600;
/** Time for probes to find an app well again, and for everyone to open a page after that. */
const SETTLE_MS = 1000 + 2 * PAUSE_MS;

function choose(all, flag) {
  const names = options[flag]?.toLowerCase().split(',');
  const chosen = all.filter(({ name }) => names?.includes(name.toLowerCase()) ?? true);
  if (!names || chosen.length === new Set(names).size) return chosen;
  console.error(`--${flag} takes any of: ${all.map(({ name }) => name).join(',')}`);
  process.exit(2);
}

async function openSite(t, contender, apps) {
  const { userHeader, lateJoin } = contender;
  const proxy = await contender.start(t, lateJoin ? apps.slice(0, -1) : apps);
  const users = USERS.map((name) => new User(t, name, { urls: proxy.urls, userHeader }));
  for (const [index, user] of users.entries()) {
    if (lateJoin && index === users.length / 2) await proxy.reload(apps);
    await user.logIn();
  }
  return { contender, proxy, users };
}

async function count({ contender, users }, apps) {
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
  };
}

/** All contenders stand before the same apps at once, so that they meet the very same fault. */
async function play(t, scene, contenders) {
  const apps = [];
  for (const name of ['app-1', 'app-2', 'app-3']) apps.push(await startApp(t, name));
  const sites = [];
  for (const contender of contenders) sites.push(await openSite(t, contender, apps));

  const users = sites.flatMap(({ users }) => users);
  for (const site of sites)
    site.users.forEach((user, index) => user.browse(PAUSE_MS, (PAUSE_MS * index) / USERS.length));
  await sleep(PAUSE_MS);
  await scene.play({ apps, sites });
  await sleep(SETTLE_MS);
  await Promise.all(users.map((user) => user.stop()));
  return mapConcurrently(sites, (site) => count(site, apps), 1);
}

const scenes = choose(SCENES, 'scene');
const contenders = installed(choose(CONTENDERS, 'only'));
pinLoad();
const rows = [];
for (const scene of scenes) {
  process.stdout.write(`${scene.name} `);
  const results = await withTeardown((t) => play(t, scene, contenders));
  rows.push({ scene: scene.name, title: scene.title, results });
}
console.log();

const print = (title, field, rows) =>
  printTable(title, [
    ['', ...contenders.map(({ name }) => name)],
    ...rows.map(({ title, results }) => [title, ...results.map((result) => result[field])]),
  ]);
print(
  `Of ${USERS.length} users, logged out at the end though their server lives`,
  'loggedOut',
  rows,
);
print('Shown a logged-out page at some time, though their server lives', 'shownLoggedOut', rows);
const deaths = rows.filter(({ results }) => results.some(({ lostWithServer }) => lostWithServer));
if (deaths.length > 0) print('Logged out because their server died', 'lostWithServer', deaths);
print(`Failed requests. Each user opens a page every ${PAUSE_MS} ms`, 'failed', rows);
for (const { name, about } of contenders) console.log(`${name}: ${about}`);
const setups = Object.fromEntries(contenders.map(({ name, about }) => [name, about]));
saveResults('sessions', options, { users: USERS.length, setups, rows });

for (const { scene, results } of rows) {
  for (const [index, { name, loggedOut }] of results.entries()) {
    if (!contenders[index].ours || loggedOut === 0) continue;
    console.error(`${scene}: ${name} logged out ${loggedOut} users whose server lives.`);
    process.exitCode = 1;
  }
}
