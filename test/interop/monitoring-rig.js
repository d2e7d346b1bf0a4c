import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { request } from '../support/client.js';
import { ROOT, scratchFile, scratchFolder } from '../support/files.js';
import { launch } from '../support/processes.js';
import { program } from '../support/programs.js';
import { reservePort } from '../support/servers.js';

const read = (name) => readFileSync(join(ROOT, 'monitoring', name), 'utf8');

export const ALERTS = join(ROOT, 'monitoring/alerts.yaml');
export const RULES = parse(read('alerts.yaml')).groups.flatMap(({ rules }) => rules);
export const DASHBOARD = JSON.parse(read('dashboard.json'));

export async function promtool(t, ...args) {
  const run = launch(t, program('promtool'), args);
  await run.exit;
  return run;
}

/** Prometheus on the shipped config, but quicker. Resolves to a way to call its API. */
export async function prometheus(t, targets) {
  const [job] = parse(read('prometheus.yaml')).scrape_configs;
  const config = {
    global: { scrape_interval: '1s', evaluation_interval: '1s' },
    rule_files: [ALERTS],
    scrape_configs: [{ ...job, static_configs: [{ targets }] }],
  };
  const address = `127.0.0.1:${await reservePort()}`;
  await launch(t, program('prometheus'), [
    `--config.file=${scratchFile(t, config)}`,
    `--storage.tsdb.path=${scratchFolder(t)}`,
    `--web.listen-address=${address}`,
  ]).prints(/ready to receive/);
  return async (route, parameters) => {
    const path = `/api/v1/${route}?${new URLSearchParams(parameters)}`;
    const { data, error } = (await request({ url: `http://${address}` }, { path })).json();
    if (error) throw new Error(`${parameters?.query ?? route}: ${error}`);
    return data;
  };
}
