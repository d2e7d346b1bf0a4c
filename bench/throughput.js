// npm run bench -- [--quick] [--scenario get,post] [--only Ringway,nginx] [--rounds 3] [--seconds 1]
//   [--against OTHER_CHECKOUT] [--load wrk]
import { createServer } from 'node:http';
import { resolve } from 'node:path';
import { authority } from '../test/support/certificates.js';
import { request } from '../test/support/client.js';
import { reservePort, serve } from '../test/support/servers.js';
import { withTeardown } from '../test/support/teardown.js';
import { BARE, installedProxies, ringway, startContender } from './support/contenders.js';
import { echoLoad, http2Load, measure, oneShotLoad } from './support/load.js';
import { HAS_WRK, measureWithWrk } from './support/wrk.js';
import { MACHINE, pinLoad, startUpstreams } from './support/machine.js';
import { limitedByLoad, median, printTable, readOptions, saveResults } from './support/report.js';

const text = { type: 'string' };
const options = readOptions({
  scenario: text,
  only: text,
  rounds: text,
  seconds: text,
  against: text,
  load: text,
});
if (options.load && (options.load !== 'wrk' || !HAS_WRK))
  throw new Error('--load takes wrk, which must be installed');
const rounds = Number(options.rounds ?? (options.quick ? 1 : 3));
const seconds = Number(options.seconds ?? (options.quick ? 0.3 : 1));
/** On one core V8 takes this long to finish compiling, and it must see connections come and go. */
const WARM_UP = options.quick ? [0.3] : [2, 2, 3, 3];
const POST = { method: 'POST', body: 'x'.repeat(1024) };

const BROWSER = {
  path: '/page/account/orders?sort=date',
  connections: 256,
  headers: {
    'cache-control': 'max-age=0',
    'sec-ch-ua': '"Chromium";v="130", "Not?A_Brand";v="99"',
    'sec-ch-ua-platform': '"Linux"',
    'user-agent':
      'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/130.0.0.0 Safari/537.36',
    accept: 'text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,*/*;q=0.8',
    'sec-fetch-site': 'same-origin',
    'sec-fetch-mode': 'navigate',
    referer: 'https://shop.example/page/account',
    'accept-encoding': 'gzip, deflate, br, zstd',
    'accept-language': 'en-GB,en;q=0.9',
    cookie: ['theme', 'cart', 'consent', 'visitor']
      .map((name) => `${name}=${'c'.repeat(85)}`)
      .join('; '),
  },
};

/** It comes first, so that the ratios are to it. */
const OTHER = options.against
  ? [ringway('other checkout', {}, [], resolve(options.against, 'dist/cli/main.js'))]
  : [];
const PROXIES = [...OTHER, ...installedProxies()];
const [adminPort, collectorPort] = [await reservePort(), await reservePort()];
const HOLDS = ringway('Ringway, holds on', { hold: {} });
const withPool = (contender, name) => ({ ...contender, name, upstreams: 1000 });
const noCounts = `--import=${new URL('support/no-counts.js', import.meta.url)}`;

/**
 * A group's proxies are started once. Its first is the one that the others are compared with. An
 * `extra` group runs only if --scenario names it, or with --quick.
 */
const GROUPS = [
  {
    contenders: [...PROXIES, BARE, HOLDS],
    scenarios: {
      get: { title: 'GET, 1 KiB answers, 16,384 keys' },
      ...(HAS_WRK && { wrk: { title: 'The same under wrk', wrk: true } }),
      browser: {
        title: "A browser's request, 12 KB answers, 256 connections",
        ...BROWSER,
        without: [HOLDS],
      },
      single: { title: 'GET on one connection', connections: 1, without: [HOLDS] },
      fresh: { title: 'A new connection for each request', load: oneShotLoad, without: [HOLDS] },
      post: { title: 'POST of 1 KiB', ...POST, without: [HOLDS] },
      large: { title: '1 MiB answers', path: '/large', connections: 16, without: [HOLDS] },
      websocket: { title: 'WebSocket echo of 128 bytes', load: echoLoad, without: [BARE, HOLDS] },
      connections: {
        title: 'GET on 1,000 connections',
        connections: 1000,
        gently: true,
        settle: 1200,
        without: [HOLDS],
      },
    },
  },
  {
    tls: true,
    contenders: PROXIES.filter(({ speaksTls }) => speaksTls),
    scenarios: {
      http2: { title: 'GET over TLS with HTTP/2, 8 connections of 8 streams', load: http2Load },
    },
  },
  {
    extra: true,
    contenders: [
      ringway('Ringway'),
      HOLDS,
      ringway('counting removed', {}, [noCounts]),
      {
        ...ringway('scraped each second', { admin: { listen: adminPort } }),
        scrape: `http://127.0.0.1:${adminPort}`,
      },
      ringway('access log', { log: { access: true } }),
      ringway('every request traced', { telemetry: { otlp: `http://127.0.0.1:${collectorPort}` } }),
      // How far two processes differ for no reason.
      ringway('the same again'),
    ],
    scenarios: {
      features: { title: "GET, with Ringway's features, all sharing the core", together: true },
    },
  },
  {
    extra: true,
    contenders: [
      ringway('Ringway'),
      withPool(ringway(), '1,000 upstreams'),
      withPool(ringway('', { health: { interval: '1h' } }), '1,000, no probes'),
      BARE,
      withPool(BARE, 'bare, 1,000 upstreams'),
    ],
    scenarios: { pool: { title: 'GET, against the size of the pool' } },
  },
];

const chosen = (list, name) => list === undefined || list.split(',').includes(name);

async function round({ proxy, scrape }, upstreams, scenario, seconds) {
  const scraper =
    scrape && setInterval(() => request({ url: scrape }, { path: '/metrics', agent: false }), 1000);
  const byWrk = scenario.wrk ?? (options.load && !scenario.load);
  const result = await (byWrk ? measureWithWrk : measure)(proxy, upstreams, scenario, seconds);
  clearInterval(scraper);
  proxy.stdout = ''; // An access log would pile up here.
  process.stdout.write('.');
  return result;
}

async function compare(running, upstreams, scenario) {
  const results = running.map(() => []);
  for (let turn = options.quick ? 1 : 0; turn <= rounds; turn++) {
    process.stdout.write(turn === 0 ? '\nwarming up ' : `\nround ${turn} of ${rounds} `);
    if (scenario.together) {
      // Differences of a few percent drown in a machine's drift, unless all suffer it at once.
      const all = await Promise.all(
        running.map((one) => round(one, upstreams, scenario, 8 * seconds)),
      );
      if (turn > 0) all.forEach((result, index) => results[index].push(result));
      continue;
    }
    // Each round starts one further on, so that drift in the machine favours nobody.
    for (const index of running.map((_, i) => (i + turn) % running.length)) {
      const result = await round(running[index], upstreams, scenario, seconds);
      if (turn > 0) results[index].push(result);
    }
  }
  return results.map((own, index) => {
    const ratio = (field) => median(own.map((one, turn) => one[field] / results[0][turn][field]));
    return {
      name: running[index].contender.name,
      ...Object.fromEntries(
        Object.keys(own[0]).map((field) => [field, median(own.map((one) => one[field]))]),
      ),
      errors: own.reduce((sum, { errors }) => sum + errors, 0),
      rateRatio: ratio('rate'),
      cpuRatio: ratio('cpuMicroseconds'),
      rounds: own,
    };
  });
}

/** All at once, since V8 shrinks the heap of one that waits, which then runs slower for a while. */
async function warmUp(running, upstreams, scenarios) {
  const compiling = running.filter(({ contender }) => !contender.program);
  // Each meets the kinds of request that it will be measured on, or V8 would compile again then.
  const kinds = scenarios.map(([, scenario]) => scenario).filter(({ gently }) => !gently);
  for (const [turn, length] of WARM_UP.entries()) {
    const scenario =
      kinds.find(({ tls }) => tls) ?? (turn % 2 ? kinds.find(({ body }) => body) : undefined) ?? {};
    await Promise.all(
      compiling.map((one) => round(one, upstreams, scenario, length * compiling.length)),
    );
  }
}

async function runGroup(t, contenders, scenarios, secure) {
  const issuer = secure && authority(t);
  const tls = secure && { ca: issuer.ca, files: issuer.issue('127.0.0.1').files };
  if (tls) for (const [, scenario] of scenarios) scenario.tls = tls;
  const upstreams = await startUpstreams(
    t,
    Math.max(...contenders.map(({ upstreams = 4 }) => upstreams)),
  );
  const collector = createServer((request, response) =>
    request.resume().on('end', () => response.end()),
  );
  await serve(t, collector, { host: '127.0.0.1', port: collectorPort });
  const running = [];
  process.stdout.write('starting ');
  for (const contender of contenders) {
    const proxy = await startContender(
      t,
      contender,
      upstreams.ports.slice(0, contender.upstreams ?? 4),
      tls,
    );
    running.push({ contender, proxy, scrape: contender.scrape });
  }
  await warmUp(running, upstreams, scenarios);
  const results = {};
  for (const [name, scenario] of scenarios) {
    results[name] = await compare(
      running.filter(({ contender }) => !scenario.without?.includes(contender)),
      upstreams,
      scenario,
    );
    print(scenario, results[name]);
  }
  return results;
}

function print({ title, together }, rows) {
  printTable(`\n${title}`, [
    ['', 'a second', 'ratio', 'p50 ms', 'p99 ms', 'CPU µs each', 'ratio', 'MB', 'errors', 'limit'],
    ...rows.map((row) => [
      row.name,
      Math.round(row.rate).toLocaleString('en-US'),
      row.rateRatio.toFixed(2),
      row.p50.toFixed(1),
      row.p99.toFixed(1),
      row.cpuMicroseconds.toFixed(1),
      row.cpuRatio.toFixed(2),
      row.megabytes.toFixed(0),
      row.errors,
      together ? 'shared' : limitedByLoad(row) ? 'the load' : 'the proxy',
    ]),
  ]);
}

pinLoad();
console.log(
  `${MACHINE.cpu}, Node ${MACHINE.node}. Medians of ${rounds} rounds of ${seconds} s; ratios are to the first row.`,
);
console.log('Where the limit is the load, its generator was the bottleneck: go by CPU time.\n');
const scenarios = {};
for (const group of GROUPS) {
  const contenders = group.contenders.filter(({ name }) => chosen(options.only, name));
  const wanted = Object.entries(group.scenarios).filter(([name]) => chosen(options.scenario, name));
  const leftOut = group.extra && !options.scenario && !options.quick;
  if (leftOut || wanted.length === 0 || contenders.length === 0) continue;
  Object.assign(scenarios, await withTeardown((t) => runGroup(t, contenders, wanted, group.tls)));
}
saveResults('throughput', options, { scenarios });

const all = Object.values(scenarios).flat();
if (all.length === 0 || all.some(({ rate, errors }) => !(rate > 0) || errors > 0)) {
  console.error('Nothing ran, or a proxy failed requests, so these figures mean nothing.');
  process.exitCode = 1;
}
