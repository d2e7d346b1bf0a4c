import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { parse } from 'yaml';
import { ROOT, scratchFile } from '../support/files.js';
import { ALERTS, promtool, RULES } from './monitoring-rig.js';

const MOVED = 'ringway_sessions_moved_total{cause="refused"}';
const REQUESTS = (upstream, kind) =>
  `ringway_requests_total{upstream="${upstream}",status_class="${kind}"}`;
const warning = (type) => ({ [`ringway_warnings{type="${type}"}`]: '1x120' });
const down = (mode) => ({
  'ringway_upstream_up{upstream="a"}': '0x20',
  'ringway_upstream_mode{upstream="a",mode="active"}': `${Number(mode === 'active')}x20`,
  'ringway_upstream_mode{upstream="a",mode="draining"}': `${Number(mode === 'draining')}x20`,
});
const held = (each) => ({
  'ringway_holds{upstream="a"}': `${each}x20`,
  'ringway_holds{upstream="b"}': `${each}x20`,
  ringway_holds_capacity: '100x20',
});
const keyless = (without, all, upstreams) => ({
  'ringway_keyless_requests_total{upstream="a"}': `0+${without}x60`,
  [REQUESTS('a', '2xx')]: `0+${all}x60`,
  ringway_upstreams_eligible: `${upstreams}x60`,
});
const failing = (errors) => ({
  [REQUESTS('a', '2xx')]: '0+100x20',
  [REQUESTS('a', '5xx')]: '0x20',
  [REQUESTS('', '5xx')]: `0+${errors}x20`,
});
const expiry = (seconds) => ({
  'ringway_certificate_expiry_timestamp_seconds{file="a.pem"}': `${seconds}x120`,
});

/** A counter's alert must see one increase, however the series began, and must then end. */
const counting = (alert, series) => [
  [{ [series]: '0x20 1x20' }, { 20: [], 21: [alert], 35: [] }],
  [{ [series]: '_x20 1x20' }, { 19: [], 20: [alert], 35: [] }],
  // A restart of the proxy, with and without an increase after it.
  [{ [series]: '5x20 1x20' }, { 20: [], 22: [alert] }],
  [{ [series]: '5x20 0x20' }, { 22: [] }],
  // A gap in the scrapes makes no series new.
  [{ [series]: '5x20 _x30 5x20' }, { 52: [] }],
];

/** Series with a value for each minute, and all the alerts that fire at some of those minutes. */
const OF_A_POOL = [
  ...counting('SessionsLost', MOVED),
  ...counting('HoldsOverflowing', 'ringway_holds_overflow_total{result="evicted"}'),
  ...counting('Shedding', 'ringway_shed_requests_total{upstream="a"}'),
  [held(46), { 5: [], 15: ['HoldsNearCapacity'] }],
  [held(44), { 15: [] }],
  [{ ringway_hold_store_up: '1 0 1 0x5' }, { 1: [], 5: ['HoldStoreDown'] }],
  [{ ...warning('state-lost'), ringway_hold_store_up: '0x20' }, { 20: ['HoldStoreDown'] }],
  [{ ...warning('state-lost'), ringway_hold_store_up: '1x20' }, { 20: ['StateNotSaved'] }],
  [warning('state-lost'), { 1: [], 20: ['StateNotSaved'] }],
  [warning('key-missing'), { 1: [], 20: ['KeyLooksWrong'] }],
  [warning('replicas-differ'), { 10: [], 20: ['Warning'] }],
  [keyless(570, 600, 2), { 20: [], 50: ['MostlyKeyless'] }],
  [keyless(300, 600, 2), { 50: [] }],
  [keyless(6, 6, 2), { 50: [] }],
  [keyless(600, 600, 1), { 50: [] }],
  [{ ringway_upstreams_eligible: '1x5 0x5' }, { 6: [], 8: ['NoUpstream'] }],
  [down('active'), { 1: [], 3: ['UpstreamDown'] }],
  [down('draining'), { 10: [] }],
  [
    { 'ringway_ejections_total{upstream="a"}': '0x20 1x5 2 3 4 4' },
    { 25: [], 30: ['UpstreamFlapping'] },
  ],
  [failing(10), { 3: [], 15: ['ManyErrors'] }],
  [failing(2), { 15: [] }],
  [{ ringway_lookups_failing: '0x5 1x10' }, { 7: [], 15: ['LookupFailing'] }],
];
const OF_A_PROCESS = [
  ...counting('TurningClientsAway', 'ringway_refused_connections_total'),
  ...counting('OutOfResources', 'ringway_shortages_total'),
  [{ up: '1 0 1 0x5' }, { 1: [], 5: ['Down'] }],
  [{ ringway_last_reload_successful: '1 0x5 1' }, { 1: [], 5: ['ReloadFailed'], 7: [] }],
  [warning('certificate-expiring'), { 30: [], 70: ['CertificateNotRenewed'] }],
  [expiry(86_400 + 600), { 5: [], 15: ['CertificateExpiring'] }],
  [expiry(60), { 15: ['CertificateExpiring'] }],
];

function unitTest([series, firing], pool) {
  const common = ['job="ringway"', 'instance="one"', ...(pool ? [`pool="${pool}"`] : [])].join();
  return {
    name: JSON.stringify(series),
    interval: '1m',
    input_series: Object.entries(series).map(([name, values]) => ({
      series: name.endsWith('}') ? name.replace('{', `{${common},`) : `${name}{${common}}`,
      values,
    })),
    promql_expr_test: Object.entries(firing).map(([minute, alerts]) => ({
      expr: 'count by (alertname, job, instance, pool) (ALERTS{alertstate="firing"})',
      eval_time: `${minute}m`,
      exp_samples: alerts.map((name) => ({
        labels: `{alertname="Ringway${name}",${common}}`,
        value: 1,
      })),
    })),
  };
}

test('promtool finds no fault with the rules, or with the config that loads them', async (t) => {
  t.like(await promtool(t, 'check', 'rules', '--lint-fatal', ALERTS), { code: 0 });
  const config = join(ROOT, 'monitoring/prometheus.yaml');
  t.like(await promtool(t, 'check', 'config', config), { code: 0 });
  t.deepEqual(parse(readFileSync(config, 'utf8')).rule_files, ['alerts.yaml']);
});

for (const [title, tests] of Object.entries({
  'without pools': [...OF_A_POOL, ...OF_A_PROCESS].map((one) => unitTest(one)),
  'with pools': OF_A_POOL.map((one) => unitTest(one, 'api')),
})) {
  test(`${title}, each alert fires when it should, and no other does`, async (t) => {
    const file = scratchFile(t, { rule_files: [ALERTS], evaluation_interval: '1m', tests });
    const { code, stdout, stderr } = await promtool(t, 'test', 'rules', file);
    t.is(code, 0, stdout + stderr);
  });
}

test('every alert has a case above, and a row in the docs with its severity', (t) => {
  const names = RULES.map(({ alert }) => alert).sort();
  const fired = [...OF_A_POOL, ...OF_A_PROCESS].flatMap(([, at]) => Object.values(at).flat());
  t.deepEqual([...new Set(fired)].map((name) => `Ringway${name}`).sort(), names);

  const page = readFileSync(join(ROOT, 'docs/alerts.md'), 'utf8');
  t.deepEqual(
    [...page.matchAll(/^\| `(Ringway\w+)` +\| (\w+)/gm)].map(([, ...row]) => row.join()).sort(),
    RULES.map(({ alert, labels }) => `${alert},${labels.severity}`).sort(),
  );
});
