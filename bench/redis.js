// npm run bench:redis -- [--quick]. What Redis costs as the store of holds: time, CPU and memory.
// Redis shares a core with the load. It is filled directly, so the proxies' own tables stay small.
import { setTimeout as sleep } from 'node:timers/promises';
import { keys } from '../test/support/client.js';
import { withTeardown } from '../test/support/teardown.js';
import { BATCH, connectClaims } from './redis/claims.js';
import { CONNECTIONS, flood } from './redis/flood.js';
import { latencies } from './redis/latency.js';
import { ringway, startContender } from './support/contenders.js';
import { pinLoad, startUpstreams } from './support/machine.js';
import { startRedis } from './support/redis-server.js';
import { limitedByLoad, median, printTable, readOptions, saveResults } from './support/report.js';

const options = readOptions();
const SIZES = options.quick ? [2000, 10_000] : [100_000, 1_000_000];
const WARM_UP = options.quick ? 256 : 16_000;
const SAMPLES = options.quick ? 100 : 3000;
const [ROUNDS, ROUND_KEYS] = options.quick ? [1, 256] : [3, 6400];
/** Time for a replica to report the keys that it has served, so that the next step is spared that. */
const REPORT_MS = options.quick ? 0 : 1200;
const IDLE_MS = 1_800_000;
const MAX_KEYS = 2 * SIZES.at(-1);
/** Patient, since a proxy that gave Redis up would seem the quicker for it. */
const TIMEOUT_MS = 10_000;

async function setUp(t) {
  const upstreams = await startUpstreams(t, 4);
  const redis = await startRedis(t);
  const hold = { idle: `${IDLE_MS}ms`, maxKeys: MAX_KEYS };
  const shared = { ...hold, store: redis.url, timeout: `${TIMEOUT_MS}ms` };
  const proxies = [
    await startContender(t, ringway('memory', { watch: false, hold }), upstreams.ports),
    await startContender(t, ringway('Redis', { watch: false, hold: shared }), upstreams.ports),
  ];
  const claim = await connectClaims(
    t,
    redis,
    { store: redis.url, idle: IDLE_MS, maxKeys: MAX_KEYS, timeout: TIMEOUT_MS },
    upstreams.ports.map((port) => `127.0.0.1:${port}`),
  );
  let [batches, made] = [0, 0];
  return {
    upstreams,
    redis,
    proxies,
    claim,
    newKeys(count) {
      made += count;
      return keys(count, `session-${batches++}`);
    },
    /** Every key that was made must be in Redis, or something other than a claim was measured. */
    async holds() {
      const held = await redis.ask('HLEN', 'ringway:v1:holds');
      if (held !== made) throw new Error(`Redis has ${held} holds for ${made} keys`);
      return held;
    },
  };
}

async function measureLatency({ proxies, newKeys }, logins) {
  const fresh = newKeys(SAMPLES);
  const newKey = await latencies(proxies, fresh);
  const knownKey = await latencies(proxies, fresh);
  // Only Redis has these, so the memory store is first shown them, and answers as for known keys.
  await latencies(proxies.slice(0, 1), logins);
  return { newKey, knownKey, keyFromElsewhere: await latencies(proxies, logins) };
}

async function measureRates(rig) {
  const rounds = rig.proxies.map(() => []);
  for (let round = 0; round < ROUNDS; round++) {
    const fresh = rig.newKeys(ROUND_KEYS);
    for (const [index, proxy] of rig.proxies.entries())
      rounds[index].push(await flood(proxy, fresh, rig));
  }
  return rounds.map((all) =>
    Object.fromEntries(Object.keys(all[0]).map((key) => [key, median(all.map((one) => one[key]))])),
  );
}

/** A Redis of its own for each size, so that no measure has another's leftovers. */
async function measure(t, size) {
  const rig = await setUp(t);
  const { redis, proxies, claim, newKeys } = rig;
  const empty = Number(await redis.info('used_memory'));
  const warmUp = newKeys(WARM_UP);
  for (const proxy of [...proxies, ...proxies]) await flood(proxy, warmUp, rig);
  await latencies(proxies, newKeys(SAMPLES));

  const logins = newKeys(size - (await rig.holds()));
  // With an age, since a fresh login is announced to the proxy, which would then know the key.
  await claim(logins, BATCH, { issued: true, age: 1000 });
  await sleep(REPORT_MS);
  const holds = await rig.holds();
  const used = Number(await redis.info('used_memory'));
  const resident = Number(await redis.info('used_memory_rss'));

  const renewed = logins.slice(-ROUNDS * ROUND_KEYS);
  const renewal = await claim(renewed, BATCH, { issued: true, age: 60_000 });
  const alone = await claim(newKeys(SAMPLES), 1);
  const latency = await measureLatency(rig, logins.slice(0, SAMPLES));
  await sleep(REPORT_MS);
  const rates = await measureRates(rig);
  return {
    holds,
    holdsAtEnd: await rig.holds(),
    redis: await redis.info('redis_version'),
    memory: { used, resident, perHold: (used - empty) / holds },
    latency,
    rates,
    redisMicroseconds: { alone, underLoad: rates[1].redisMicroseconds, renewal },
  };
}

pinLoad();
const rows = [];
for (const size of SIZES) rows.push(await withTeardown((t) => measure(t, size)));

const whole = (number) => Math.round(number).toLocaleString('en-US');
const megabytes = (bytes) => (bytes / 2 ** 20).toFixed(1);
const eachSize = (labels, cells) =>
  Object.entries(labels).flatMap(([field, label]) =>
    rows.map((row) => [label, whole(row.holds), ...cells(row, field)]),
  );

printTable(`Microseconds for a request, one at a time, ${whole(SAMPLES)} of each`, [
  ['', 'holds', 'memory p50', 'Redis p50', 'added', 'memory p99', 'Redis p99', 'added'],
  ...eachSize(
    {
      newKey: 'a new key',
      knownKey: 'a known key',
      keyFromElsewhere: 'a key known only to Redis',
    },
    ({ latency }, field) => {
      const [memory, redis] = latency[field];
      return ['p50', 'p99'].flatMap((p) => [memory[p], redis[p], redis[p] - memory[p]].map(whole));
    },
  ),
]);
printTable(`New keys through one proxy, ${CONNECTIONS} connections, median of ${ROUNDS} rounds`, [
  ['', 'holds', 'a second', 'proxy CPU µs', 'proxy busy', 'limited by the load'],
  ...eachSize(['memory', 'Redis'], ({ rates }, store) => [
    whole(rates[store].rate),
    whole(rates[store].proxyMicroseconds),
    `${whole(100 * rates[store].proxyBusy)}%`,
    limitedByLoad(rates[store]) ? 'yes' : 'no',
  ]),
]);
printTable("Redis's CPU time for a claim, and what one core could take, calculated from that", [
  ['', 'holds', 'CPU µs', 'a second'],
  ...eachSize(
    {
      alone: 'a new key, one at a time',
      underLoad: 'a new key, from the busy proxy',
      renewal: `a known key's use, reported ${BATCH} at a time`,
    },
    ({ redisMicroseconds: all }, field) => [all[field].toFixed(1), whole(1e6 / all[field])],
  ),
]);
printTable(`Memory of Redis ${rows[0].redis}`, [
  ['holds', 'used MiB', 'resident MiB', 'bytes a hold'],
  ...rows.map(({ holds, memory }) => [
    whole(holds),
    megabytes(memory.used),
    megabytes(memory.resident),
    whole(memory.perHold),
  ]),
]);
console.log(
  `Timing new keys added ${whole(rows[0].holdsAtEnd - rows[0].holds)} holds to each size.`,
);
saveResults('redis', options, { rows });
