import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { authority, DAY } from '../support/certificates.js';
import { callAdmin, keys, servers } from '../support/client.js';
import { ROOT, scratchFile, scratchFolder, save } from '../support/files.js';
import { proxyFor } from '../support/proxy.js';
import { apps } from '../support/servers.js';
import { until } from '../support/wait.js';
import { DASHBOARD, prometheus, promtool, RULES } from './monitoring-rig.js';

const TARGETS = DASHBOARD.panels.flatMap(({ targets = [] }) => targets);
const VARIABLES = DASHBOARD.templating.list.filter(({ type }) => type === 'query');

/** Fills in variables as Grafana does, with All for those not chosen. */
function filled(query, chosen) {
  const all = Object.fromEntries(VARIABLES.map(({ name, allValue }) => [name, allValue]));
  const values = { __rate_interval: '1m', __range: '1h', ...all, ...chosen };
  return query.replace(/\$(\w+)/g, (_, name) => {
    if (!(name in values)) throw new Error(`$${name} is not a variable of the dashboard`);
    return values[name];
  });
}

/** Proxies without and with pools, and one that has warnings and so every metric. */
async function proxies(t) {
  const upstreams = await apps(t, 2);
  const ending = { starts: Date.now() - 80 * DAY, ends: Date.now() + DAY / 2 };
  const { files } = authority(t).issueWith(ending, 'site');
  // A state folder cannot be made under a file.
  const unwritable = join(save(join(scratchFolder(t), 'file'), ''), 'state');
  const common = { admin: { listen: 0 }, hold: {} };
  const api = { match: { path: '/api' }, upstreams: upstreams.map(({ entry }) => entry) };
  const secure = { ...common, tls: files };
  return {
    upstreams,
    plain: await proxyFor(t, upstreams, common),
    pooled: await proxyFor(t, upstreams, { ...common, pools: { api } }),
    troubled: await proxyFor(t, upstreams, { ...secure, pools: { api }, stateDir: unwritable }),
  };
}

/** Each metric's labels, and each label's values. */
function metricsIn(text) {
  const metrics = new Map();
  for (const [, name, pairs = ''] of text.matchAll(/^(\w+)(?:\{(.*)\})? /gm)) {
    const labels = metrics.get(name) ?? new Map([['job'], ['instance']]);
    for (const [, label, value] of pairs.matchAll(/(\w+)="([^"]*)"/g)) {
      labels.set(label, (labels.get(label) ?? new Set()).add(value));
    }
    metrics.set(name, labels);
  }
  return metrics;
}

/** The metrics, labels and values that a query and the text about it name, and that do not exist. */
function unknownIn(metrics, query, text = '') {
  const unknown = [];
  const known = new Set(['job', 'instance']);
  for (const [, name, matchers = ''] of query.matchAll(/(ringway_\w+)(?:\{([^}]*)\})?/g)) {
    const labels = metrics.get(name) ?? new Map();
    if (!metrics.has(name)) unknown.push(name);
    for (const label of labels.keys()) known.add(label);
    for (const [, label, operator, value] of matchers.matchAll(/(\w+)([=!~]+)"([^"]*)"/g)) {
      if (!labels.has(label)) unknown.push(label);
      else if (operator === '=' && !labels.get(label)?.has(value)) unknown.push(value);
    }
  }
  const named = [
    ...query.matchAll(/\b(?:by|without|on|ignoring) \(([^)]*)\)/g),
    ...query.matchAll(/^label_values\(.*, (\w+)\)$/g),
    ...text.matchAll(/(?:\$labels\.|\{\{)(\w+)/g),
  ].flatMap(([, list]) => list.split(', '));
  return [...unknown, ...named.filter((label) => !known.has(label))];
}

test('the dashboard and the rules name only metrics and labels that a proxy has', async (t) => {
  const { troubled } = await proxies(t);
  const metrics = metricsIn((await callAdmin(troubled, 'GET', '/metrics')).body);
  for (const [query, text] of [
    ...TARGETS.map(({ expr, legendFormat }) => [expr, legendFormat]),
    ...VARIABLES.map(({ query }) => [query]),
    ...RULES.map(({ expr, annotations }) => [expr, Object.values(annotations).join()]),
  ]) {
    t.deepEqual(unknownIn(metrics, query, text), [], query);
  }
  const wrong = 'sum by (server) (ringway_upstream_mode{mode="on",x="1"}) / ringway_held';
  t.deepEqual(unknownIn(metrics, wrong, '{{y}}'), ['on', 'x', 'ringway_held', 'server', 'y']);

  // No one proxy has every warning, so those are looked for in the API's types.
  const types = readFileSync(join(ROOT, 'src/api.ts'), 'utf8');
  for (const [, list] of RULES.flatMap(({ expr }) => [...expr.matchAll(/type[=!~]+"(.*?)"/g)])) {
    for (const type of list.split('|')) t.true(new RegExp(`\\| '${type}'`).test(types), type);
  }
});

test("promtool parses every query of the dashboard's panels", async (t) => {
  const rules = TARGETS.map(({ expr }, index) => ({ record: `query${index}`, expr: filled(expr) }));
  const file = scratchFile(t, { groups: [{ name: 'dashboard', rules }] });
  const { code, stdout, stderr } = await promtool(t, 'check', 'rules', file);
  t.is(code, 0, stdout + stderr);
});

test('in Prometheus every panel has data, and the death of a server raises an alert', async (t) => {
  const { upstreams, ...all } = await proxies(t);
  const [plain, pooled, troubled] = Object.values(all).map((one) => new URL(one.adminUrl).host);
  const api = await prometheus(t, [plain, pooled, troubled]);
  const query = async (text) => (await api('query', { query: text })).result;
  const valueOf = async (text) => (await query(text))[0]?.value[1];
  const alerts = async (name) =>
    (await api('alerts')).alerts.filter(({ labels }) => labels.alertname === `Ringway${name}`);
  const visit = () =>
    Promise.all([all.plain, all.pooled].map((one) => servers(one, keys(20), { path: '/api' })));

  await visit();
  await until(async () => (await valueOf('count(count_over_time(up[1m]) > 1)')) === '3');
  t.deepEqual(await alerts('SessionsLost'), []);
  for (const { expr } of TARGETS) {
    const onlyInTrouble = /certificate|^sum by .*ringway_warnings/.test(expr);
    const choices = onlyInTrouble
      ? [{ instance: troubled }]
      : [{ instance: plain }, { instance: pooled }, { instance: pooled, pool: 'api' }];
    for (const chosen of choices) t.not((await query(filled(expr, chosen))).length, 0, expr);
  }

  upstreams[0].stop();
  await visit();
  await until(async () => (await alerts('SessionsLost')).length === 2);
  t.deepEqual(
    (await alerts('SessionsLost'))
      .map(({ state, annotations }) => `${state}: ${annotations.summary}`)
      .sort(),
    [
      'firing: Sessions have left their server (refused)',
      'firing: Sessions have left their server in pool api (refused)',
    ],
  );

  upstreams[1].stop();
  await visit();
  for (const name of ['NoUpstream', 'UpstreamDown', 'HoldStoreDown', 'CertificateExpiring']) {
    await until(async () => (await alerts(name)).length > 0);
  }
  const { groups } = await api('rules');
  t.deepEqual(
    groups.flatMap(({ rules }) => rules).filter(({ health }) => health === 'err'),
    [],
  );
});
