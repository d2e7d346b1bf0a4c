// What other proxies call our settings.

/** By setting. Where a name stands for several, the first that fits the section wins. */
export const FOREIGN_NAMES: Readonly<Record<string, string>> = {
  listen: 'port host bind address addr listener frontend',
  upstreams:
    'servers server backends backend targets target hosts nodes origins endpoints members instances proxy_pass reverse_proxy to url urls',
  url: 'address addr server backend target host uri endpoint dial',
  name: 'id label',
  maxRequests: 'maxconn max_conns max_connections',
  pools: 'routes locations vhosts sites services',
  workers: 'worker_processes processes threads nbthread',
  trustedProxies: 'set_real_ip_from trust_proxy',
  tls: 'ssl https',
  'tls.cert': 'ssl_certificate certificate crt cert_file',
  'tls.key': 'ssl_certificate_key private_key key_file',
  'retry.attempts': 'retries max_retries lb_retries count max',
  health: 'health_check health_checks check httpchk probe',
  'health.path': 'health_uri health_path uri url endpoint',
  'health.interval': 'health_interval inter period every',
  'health.fall': 'unhealthy_threshold failure_threshold fails retries',
  'health.rise': 'healthy_threshold success_threshold passes',
  'health.status': 'expect expected_status',
  'health.passive.failures': 'max_fails',
  'health.passive.ejectFor': 'fail_timeout',
  hold: 'stick_table',
  'hold.idle': 'ttl expire expires',
  'hold.store': 'redis url backend',
  'timeouts.connect': 'connect_timeout proxy_connect_timeout dial_timeout',
  'timeouts.response': 'read_timeout proxy_read_timeout request_timeout read request server',
  'timeouts.keepAlive': 'keepalive_timeout',
  'limits.bodySize': 'client_max_body_size max_body_size body',
  'limits.connections': 'maxconn max_connections worker_connections',
  'headers.request.set': 'proxy_set_header header_up',
  'headers.response.set': 'add_header header_down',
  admin: 'stats dashboard metrics',
  log: 'logging',
  'log.level': 'log_level',
  'log.access': 'access_log',
};

/** For the sections among them, whose insides differ too. */
export const SECTION_EXAMPLES: Readonly<Record<string, string>> = {
  tls: '{ cert: site.pem, key: site.key }',
  health: '{ path: /healthz }',
  hold: '{}',
  admin: '{}',
};

/** Names that no one setting answers to. `beside` is a setting of the sections that this is for. */
export const FOREIGN_IDEAS: readonly { names: string; beside: string; advice: string }[] = [
  {
    names:
      'sticky stickiness sticky_session sticky_sessions affinity session_affinity session sessions persistence hash_on hash_by hash_key ip_hash',
    beside: 'key',
    advice:
      'Ringway is always sticky, by the "key" that tells sessions apart, and "hold" keeps logins where they began. Write key: { cookie: sid } and hold: {}',
  },
  {
    names: 'balance load_balancing lb_policy policy strategy least_conn round_robin',
    beside: 'upstreams',
    advice: 'is not needed: requests go by their "key", and those without one by round robin',
  },
  {
    names: 'websocket websockets ws',
    beside: 'upstreams',
    advice: 'is not needed: WebSockets pass with no setting',
  },
  {
    names: 'gzip compress compression encode cache proxy_cache rate_limit limit_req',
    beside: 'upstreams',
    advice: 'is not a setting: Ringway does not cache, compress or limit rates',
  },
  {
    names: 'server_name domain domains',
    beside: 'upstreams',
    advice: 'is not needed for one site. For several, give each a pool with match: { host: NAME }',
  },
  {
    names: 'max_fails fail_timeout',
    beside: 'url',
    advice: 'is set for all upstreams at once, as health.passive.failures and ejectFor',
  },
  { names: 'port scheme', beside: 'url', advice: 'is part of the url, as in url: 127.0.0.1:3001' },
  {
    names: 'check health health_check inter rise fall',
    beside: 'url',
    advice: 'is set for all upstreams at once, under "health". They are checked by default',
  },
];
