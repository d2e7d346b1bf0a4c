// npm run bench:sessions -- [--quick] [--only Ringway,HAProxy] [--scene restart,slow] [--checkout DIR]
// Counts the users whom each proxy logs out when something happens to it or to its upstreams, and
// then the same for two replicas of Ringway. --checkout plays the build of Ringway in that folder.
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { keys } from '../test/support/client.js';
import { ROOT } from '../test/support/files.js';
import { withTeardown } from '../test/support/teardown.js';
import { mapConcurrently } from '../test/support/wait.js';
import { singleProxies } from './sessions/contenders.js';
import { play } from './sessions/play.js';
import { REPLICA_SCENES } from './sessions/replica-scenes.js';
import { replicaPairs } from './sessions/replicas.js';
import { supportedBy } from './sessions/ringway.js';
import { SCENES } from './sessions/scenes.js';
import { appLender } from './sessions/start-app.js';
import { installed } from './support/contenders.js';
import { pinLoad } from './support/machine.js';
import { printTable, readOptions, saveResults } from './support/report.js';

const text = { type: 'string' };
const options = readOptions({ only: text, scene: text, checkout: text });
const CROWD = { names: keys(options.quick ? 12 : 60), pause: options.quick ? 400 : 600 };
const USERS = CROWD.names.length;
/** Scenes mostly wait. A whole run still gives each the machine, so that none disturbs another. */
const AT_ONCE = options.quick ? 4 : 1;
/** Starting processes is most of a quick run, so each contender names the few scenes that it plays. */
const THINNED = options.quick && !options.only && !options.scene;

function refuse(message) {
  console.error(message);
  process.exit(2);
}

function choose(all, flag) {
  const names = options[flag]?.toLowerCase().split(',');
  const chosen = all.filter(({ name }) => names?.includes(name.toLowerCase()) ?? true);
  if (!names || chosen.length === new Set(names).size) return chosen;
  return refuse(`--${flag} takes any of: ${all.map(({ name }) => name).join(',')}`);
}

function plays({ store, quickScenes }, scene) {
  if (scene.store && store !== scene.store) return false;
  return !THINNED || quickScenes.includes(scene.name);
}

function chooseParts(checkout) {
  const parts = [
    { heading: 'One proxy', scenes: SCENES, all: singleProxies(checkout) },
    { heading: 'Two replicas', scenes: REPLICA_SCENES, all: replicaPairs(checkout) },
  ];
  const scenes = choose([...SCENES, ...REPLICA_SCENES], 'scene');
  const everyone = parts.flatMap(({ all }) => all);
  const present = supportedBy(checkout, installed(choose(everyone, 'only')));
  return parts.map((part) => {
    const contenders = part.all.filter((contender) => present.includes(contender));
    const rows = part.scenes
      .filter((scene) => scenes.includes(scene))
      .map((scene) => ({
        scene,
        cast: contenders.filter((contender) => plays(contender, scene)),
      }))
      .filter(({ cast }) => cast.length > 0);
    return { heading: part.heading, contenders, rows };
  });
}

/** After an error it starts no more, and lets those under way end their processes. */
async function playAll(t, rows) {
  const withApps = appLender(t);
  const errors = [];
  const step = async (row) => {
    if (errors.length > 0) return;
    process.stdout.write(`${row.scene.name} `);
    row.results = await withApps((apps) =>
      withTeardown((t) => play(t, row.scene, row.cast, apps, CROWD)),
    ).catch((error) => errors.push(error));
  };
  await mapConcurrently(rows, step, AT_ONCE);
  console.log();
  if (errors.length > 0) throw errors[0];
}

function report({ heading, contenders, rows }) {
  function print(title, field, isShown = (value) => value !== undefined) {
    const shown = rows.filter(({ results }) => results.some((result) => isShown(result[field])));
    const cells = (results) =>
      contenders.map(({ name }) => results.find((one) => one.name === name)?.[field] ?? '-');
    if (shown.length === 0) return;
    printTable(`${heading}. ${title}`, [
      ['', ...contenders.map(({ name }) => name)],
      ...shown.map(({ scene, results }) => [scene.title, ...cells(results)]),
    ]);
  }
  print(`Of ${USERS} users, logged out at the end though their server lives`, 'loggedOut');
  print('Shown a logged-out page at some time, though their server lives', 'shownLoggedOut');
  print('Logged out because their server died', 'lostWithServer', Boolean);
  print(`Of ${USERS} new sessions at the other replica, sent to the drained app`, 'sentToDrained');
  print('Holds that the status miscounts at the end', 'miscounted');
  print(`Failed requests. Each user opens a page every ${CROWD.pause} ms`, 'failed');
  for (const { name, about } of contenders) console.log(`${name}: ${about}`);
}

const toSave = ({ contenders, rows }) => ({
  setups: Object.fromEntries(contenders.map(({ name, about }) => [name, about])),
  rows: rows.map(({ scene, results }) => ({ scene: scene.name, title: scene.title, results })),
});

function judge({ scene, cast, results }) {
  for (const [index, result] of results.entries()) {
    const { name, ours, store } = cast[index];
    if (!ours || (scene.excused && scene.excused === store)) continue;
    const { loggedOut, shownLoggedOut, sentToDrained, miscounted } = result;
    const faults = [
      loggedOut && `logged out ${loggedOut} users whose server lives`,
      scene.strict && shownLoggedOut && `showed ${shownLoggedOut} users a logged-out page`,
      sentToDrained && `sent ${sentToDrained} new sessions to a drained app`,
      miscounted && `miscounted ${miscounted} holds`,
    ];
    for (const fault of faults.filter(Boolean)) {
      console.error(`${scene.name}: ${name} ${fault}.`);
      process.exitCode = 1;
    }
  }
}

const checkout = resolve(options.checkout ?? ROOT);
if (!existsSync(join(checkout, 'dist/cli/main.js')))
  refuse(`${checkout} has no build of Ringway. Run npm run build there.`);
const parts = chooseParts(checkout);
const rows = parts.flatMap(({ rows }) => rows);
if (rows.length === 0) refuse('None of those scenes applies to any of those proxies.');
pinLoad();
await withTeardown((t) => playAll(t, rows));

parts.filter(({ rows }) => rows.length > 0).forEach(report);
const [single, replicas] = parts.map(toSave);
const name = options.checkout ? 'sessions-checkout' : 'sessions';
saveResults(name, options, { users: USERS, ...single, replicas });
rows.forEach(judge);
