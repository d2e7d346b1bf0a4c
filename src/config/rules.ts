import { DEFAULT_HASH, oversize, whyNotWeight } from '../placement/algorithms.js';
import { formatHostPort, formatUrl, isLoopback } from './addresses.js';
import { at, type Site } from './format.js';
import type { Config } from './schema.js';
import { configOf, hasDefaultPool } from './site.js';
import { distinctHolds, distinctMatches } from './site-rules.js';
import { isRedis, MAX_LOCAL_KEYS } from './store-address.js';
import { checkKeyPair, checkServerTls } from './tls.js';
import { nameOf, type UpstreamEntry } from './upstreams.js';

type Rule = (config: Config, site: Site) => void;

/**
 * Checks what no single setting can. A value that was refused is undefined here, whatever its type
 * says: a rule that trips over one is dropped, since that mistake has been reported already.
 */
export function checkRules(config: Config, site: Site): void {
  run([listenerTls, proxyProtocol, admin, distinctMatches, distinctHolds, eachPool], config, site);
}

const eachPool: Rule = (config, site) => {
  const rules = [
    needsKey,
    duplicates,
    algorithm,
    tableSize,
    upstreamTls,
    issuedCookie,
    probes,
    grpcProbes,
    failover,
    holdTls,
    holdStore,
  ];
  for (const entry of config.pools)
    run(rules, configOf(entry, config), {
      ...site,
      report: site.report.within(`pools.${entry.name}`),
    });
  if (hasDefaultPool(config)) run(rules, config, site);
};

function run(rules: readonly Rule[], config: Config, site: Site): void {
  for (const rule of rules) {
    try {
      rule(config, site);
    } catch (error) {
      if (!(error instanceof TypeError) || site.report.isEmpty) throw error;
    }
  }
}

/** The entries that could be read, each with its place in the list. */
function entriesOf(config: Config): [path: string, entry: UpstreamEntry][] {
  const entries: readonly (Partial<UpstreamEntry> | undefined)[] = config.upstreams;
  return entries.flatMap((entry, index) =>
    (entry?.url ?? entry?.dns ?? entry?.srv)
      ? [[`upstreams[${index}]`, entry as UpstreamEntry]]
      : [],
  );
}

const needsKey: Rule = ({ key }, { report }) => {
  if (key.length === 0) report.add('key', 'is needed, as in key: { cookie: sid }');
};

const duplicates: Rule = (config, { report }) => {
  const names = new Map<string, string>();
  const urls = new Map<string, { path: string; named: boolean }>();
  for (const [path, entry] of entriesOf(config)) {
    const name = nameOf(entry);
    const url = entry.url ? formatUrl(entry.url) : name;
    const named = entry.name !== null;
    const twin = urls.get(url);
    // Two names for one address are taken as meant: one server may stand for two shards.
    const first = names.get(name) ?? (twin && !(twin.named && named) ? twin.path : undefined);
    if (first !== undefined) {
      report.add(path, `found "${name}", a duplicate of ${first}; allowed: each upstream once`);
    }
    names.set(name, first ?? path);
    urls.set(url, twin ?? { path, named });
  }
};

const algorithm: Rule = (config, { report }) => {
  const { hash } = config;
  for (const [path, { weight, url, srv }] of entriesOf(config)) {
    if (!url && hash.algorithm === 'jump') {
      report.add(path, 'is discovered, but jump needs a list in a fixed order');
    } else if (srv && whyNotWeight(hash.algorithm, 0.5) !== undefined) {
      report.add(path, `has SRV weights, but ${whyNotWeight(hash.algorithm, 0.5)!}`);
    }
    const reason = whyNotWeight(hash.algorithm, weight);
    if (reason !== undefined) report.add(`${path}.weight`, `found ${weight}, but ${reason}`);
  }
  for (const name of ['points', 'probes'] as const) {
    if (hash.algorithm === 'ring' || hash[name] === DEFAULT_HASH[name]) continue;
    report.add(
      `hash.${name}`,
      `found ${hash[name]}, but only ring has this setting, and not ${hash.algorithm}`,
    );
  }
};

const tableSize: Rule = (config, { report }) => {
  const members = entriesOf(config).map(([, { weight }]) => ({ weight: weight || 0 }));
  const problem = config.hash.points ? oversize(members, config.hash) : undefined;
  if (problem !== undefined) report.add('upstreams', problem);
};

const upstreamTls: Rule = (config, { report }) => {
  for (const [path, { tls, url, dns, srv }] of entriesOf(config)) {
    if (tls && !(url ?? dns ?? srv)?.secure)
      report.add(`${path}.tls`, 'has no effect unless the URL is https://');
  }
};

const listenerTls: Rule = ({ tls, listen }, site) => {
  if (tls) checkServerTls(tls, listen, at(site, 'tls'));
};

const proxyProtocol: Rule = ({ proxyProtocol, trustedProxies }, { report }) => {
  if (proxyProtocol && trustedProxies.length === 0)
    report.add('proxyProtocol', 'needs trustedProxies, the load balancers that send the header');
};

const issuedCookie: Rule = ({ missingKey, key, issuedCookie, hold }, { report }) => {
  if (missingKey === 'issue-cookie' && !key.some(({ from }) => from === 'cookie')) {
    report.add('missingKey', 'found "issue-cookie", which needs a cookie among the key sources');
  }
  const { claim, match, direct } = key.find(({ from }) => from === 'cookie') ?? {};
  if (missingKey === 'issue-cookie' && (claim ?? match ?? direct))
    report.add(
      'missingKey',
      'found "issue-cookie", which needs the first cookie source to have no claim, match or direct',
    );
  const names = [
    missingKey === 'issue-cookie' && key.find(({ from }) => from === 'cookie')?.name,
    hold?.store === 'cookie' && hold.cookie,
  ];
  const hostOnly = issuedCookie.domain === null && issuedCookie.path === '/';
  for (const name of names.filter((name) => typeof name === 'string')) {
    if (
      (/^__Host-/i.test(name) && !hostOnly) ||
      (/^__(Host|Secure)-/i.test(name) && !issuedCookie.secure)
    ) {
      report.add(
        'issuedCookie',
        `browsers would drop ${name}: its prefix needs secure, and __Host- also path / and no domain`,
      );
    }
  }
  if (issuedCookie.sameSite === 'none' && issuedCookie.secure === false) {
    report.add(
      'issuedCookie.secure',
      'found false, but browsers drop a SameSite=None cookie that is not Secure',
    );
  }
};

const probes: Rule = ({ health }, { report }) => {
  const given = {
    body: health.body !== null,
    method: health.method !== 'GET',
    headers: Object.keys(health.headers).length > 0 && health.grpc === null,
    status: health.status.length !== 200 || health.status.at(-1) !== 399,
  };
  for (const [name, isGiven] of Object.entries(given)) {
    if (isGiven && health.path === null) report.add(`health.${name}`, 'needs health.path');
  }
  if (health.body && health.method === 'HEAD') {
    report.add('health.body', 'can never match, since an answer to HEAD has no body');
  }
};

const grpcProbes: Rule = (config, { report }) => {
  const { grpc, path, port } = config.health;
  if (typeof grpc !== 'string') return;
  if (path !== null) report.add('health.grpc', 'cannot be set with health.path; set that to null');
  const [other] = entriesOf(config).find(([, { protocol }]) => protocol === 'http1') ?? [];
  if (other && port === null) report.add('health.grpc', `needs protocol: h2, which ${other} lacks`);
};

const admin: Rule = ({ admin, listen }, { report }) => {
  if (!admin) return;
  const address = formatHostPort(admin.listen);
  if (admin.token === null && !isLoopback(admin.listen.host)) {
    report.add(
      'admin.listen',
      `found "${address}", which is beyond loopback and so needs admin.token`,
    );
  }
  if (listen.port !== 0 && address === formatHostPort(listen)) {
    report.add('admin.listen', `found "${address}", which is where the proxy listens`);
  }
};

const failover: Rule = ({ failover, slowStart, maxLoad }, { report }) => {
  const reason = 'sends keys away from their owners, which failover: false forbids';
  // eslint-disable-next-line @typescript-eslint/no-unnecessary-boolean-literal-compare -- see checkRules
  if (failover !== false) return;
  if (slowStart) report.add('slowStart', reason);
  if (maxLoad) report.add('maxLoad', reason);
};

const holdStore: Rule = ({ hold, key }, { report }) => {
  if (!hold) return;
  const { store, secret, cookie, maxKeys, prefix, sentinelPassword } = hold;
  if (store === 'cookie' && secret === null)
    report.add('hold.secret', 'is needed with store: cookie. openssl rand -hex 32 makes one');
  if (store === 'cookie' && key.some(({ from, name }) => from === 'cookie' && name === cookie))
    report.add(
      'hold.cookie',
      `found "${cookie}", which is the key's own cookie; give it another name`,
    );
  if (store === 'cookie' && hold.learn.length > 0)
    report.add(
      'hold.learn',
      'needs the memory store or Redis, since a client that has its key from a header or a body may keep no cookie',
    );
  if (!store.startsWith('cookie') && secret)
    report.add('hold.secret', 'has no effect unless the store is cookie');
  if (maxKeys > MAX_LOCAL_KEYS && !isRedis(store))
    report.add(
      'hold.maxKeys',
      `found ${maxKeys}, but only Redis holds more than ${MAX_LOCAL_KEYS}`,
    );
  if (/^\w+\+cluster/.test(store) && prefix.includes('{'))
    report.add('hold.prefix', 'has a {, which would put every hold on one node of the Cluster');
  if (sentinelPassword && !/^\w+\+sentinel/.test(store))
    report.add('hold.sentinelPassword', 'has no effect unless the store is redis+sentinel://');
};

const holdTls: Rule = ({ hold }, site) => {
  if (!hold?.tls) return;
  if (hold.store.startsWith('rediss')) checkKeyPair(hold.tls, at(site, 'hold.tls'));
  else site.report.add('hold.tls', 'has no effect unless the store is rediss://');
};
