import { ALGORITHM_NAMES, DEFAULT_HASH } from '../placement/algorithms.js';
import { dnsServer } from './addresses.js';
import { list, nullable } from './format.js';
import { headerRules } from './header-rules.js';
import { fieldMap, password, secrets, statuses, TOKEN } from './http-formats.js';
import { keySource } from './key-sources.js';
import { learnRule } from './learn-rules.js';
import {
  boolean,
  choice,
  decimal,
  duration,
  integer,
  keyword,
  matching,
  percentage,
  size,
} from './scalars.js';
import { optional, required, secret, setting } from './section.js';
import { holdStore } from './store-address.js';
import { clientTls } from './tls.js';
import { upstreamList } from './upstreams.js';

const DAY = 86_400_000;
export const DEFAULT_IDLE_MS = 30 * 60_000;
export const DEFAULT_GRACE_MS = 30_000;

/** What each pool has for itself. At the top level these are the default pool's, and the others inherit them. */
export const poolSettings = {
  key: required(
    list(keySource, { min: 1, max: 32 }),
    '{ cookie: sid } or { header: X-Session-Id }',
    "Where a request's key comes from. The first source that is not empty wins.",
  ),
  missingKey: setting(
    choice('spread', 'reject', 'issue-cookie'),
    'spread',
    'What a request without a key gets: weighted round robin, a 400, or a new value for the first cookie source.',
  ),
  issuedCookie: {
    path: setting(
      matching(/^\/[!-:<-~]*$/, 'a path that starts with /'),
      '/',
      'Its Path attribute.',
    ),
    domain: setting(
      nullable(matching(/^[\w.-]+$/, 'a domain name', (name) => name.toLowerCase())),
      null,
      'Its Domain attribute.',
    ),
    maxAge: setting(
      nullable(duration(1000, 400 * DAY)),
      null,
      "Its lifetime. Null ends it with the browser's session.",
    ),
    sameSite: setting(choice('lax', 'strict', 'none'), 'lax', 'Its SameSite attribute.'),
    secure: setting(
      keyword('auto', boolean),
      'auto',
      'Its Secure attribute. Auto sets it when the client used https.',
    ),
  },

  hash: {
    algorithm: setting(
      choice(...ALGORITHM_NAMES),
      DEFAULT_HASH.algorithm,
      'How keys are placed. Changing it moves most keys.',
    ),
    points: setting(
      integer(1, 100_000),
      DEFAULT_HASH.points,
      'For `ring`: its points for each unit of weight.',
    ),
    probes: setting(
      integer(1, 64),
      DEFAULT_HASH.probes,
      'For `ring`: the positions that a key tries. 1 is the classic ring.',
    ),
  },

  upstreams: required(
    upstreamList,
    '[127.0.0.1:3001, 127.0.0.1:3002]',
    'The servers behind the proxy.',
  ),
  dns: {
    refresh: setting(
      duration(50),
      '10s',
      'The time between lookups of `dns:` and `srv:` upstreams.',
    ),
    keep: setting(
      duration(0),
      '0s',
      'How long a member outlasts its absence from the answers. For servers that list only some addresses each time.',
    ),
    servers: setting(
      list(dnsServer, { max: 16 }),
      [],
      "Servers to ask, in order. `dns:` and `srv:` use only these; the host of a `url:` falls back on the system's resolver.",
    ),
  },

  health: {
    path: setting(
      nullable(matching(/^\/[!-~]*$/, 'a path that starts with /, in ASCII')),
      null,
      'What a probe asks for. Null probes by connecting.',
    ),
    grpc: setting(
      nullable(matching(/^[!-~]{0,255}$/, "a service's name, or '' for the whole server")),
      null,
      "Probes with the standard gRPC health check, of this service or with `''` of the whole server.",
    ),
    interval: setting(
      duration(10),
      '2s',
      'The time between probes of one upstream, give or take a tenth.',
    ),
    timeout: setting(duration(), '1s', 'How long a probe may take.'),
    fall: setting(integer(1, 1000), 2, 'Failed probes in a row that mark an upstream down.'),
    rise: setting(integer(1, 1000), 2, 'Good probes in a row that bring it back.'),
    status: setting(statuses(1), '200-399', 'The statuses of a good probe.'),
    method: setting(
      matching(/^(GET|HEAD|OPTIONS|POST|PUT)$/i, 'GET, HEAD, OPTIONS, POST, PUT', (method) =>
        method.toUpperCase(),
      ),
      'GET',
      "A probe's method.",
    ),
    headers: secret(
      setting(fieldMap, null, 'Headers that a probe sends, Host among them if need be.'),
    ),
    port: setting(
      nullable(integer(1, 65535)),
      null,
      "The port to probe, if not the upstream's own.",
    ),
    body: setting(
      nullable(matching(/^.{1,1024}$/s, 'up to 1024 characters')),
      null,
      'Text that the first 64 KiB of a good answer must hold.',
    ),
    passive: {
      failures: setting(
        integer(0, 1_000_000),
        3,
        'Failed connects, or counted answers, in a row that mark an upstream down. 0 leaves health to the probes.',
      ),
      statuses: setting(
        statuses(0),
        [],
        'Answers that count as failures. A reset counts as 502, a timeout as 504.',
      ),
      ejectFor: setting(
        duration(),
        '10s',
        'How long counted answers eject an upstream. Repeats double it, up to 5 minutes.',
      ),
      maxEjected: setting(
        percentage,
        '50%',
        'The most of the pool that counted answers and stalls may eject at once.',
      ),
      stall: setting(
        duration(0),
        '10s',
        'Once requests have waited this long and it has answered nothing, its probes need an answer. 0s turns that off.',
      ),
    },
    allDown: setting(
      choice('try', 'fail'),
      'try',
      'With every upstream down: route as if all were up, or answer 503.',
    ),
  },

  failover: setting(
    boolean,
    true,
    "False answers 503 while a key's upstream is down, and never tries another.",
  ),
  retry: {
    attempts: setting(
      integer(0, 100),
      2,
      'How many more upstreams a request may try after its first. 0 turns retries off.',
    ),
    budget: setting(
      percentage,
      '20%',
      'The share of recent requests that may be sent a second time, above a floor.',
    ),
  },
  slowStart: setting(
    duration(0),
    '0s',
    'The time over which a joining or returning upstream comes to its full share.',
  ),
  maxLoad: setting(
    nullable(decimal(1, 100)),
    null,
    "Caps an upstream's requests in flight at this multiple of its fair share, such as 1.25.",
  ),
  closeMovedStreams: setting(
    boolean,
    false,
    'True closes WebSockets and event streams whose key has moved, over 3 seconds, so that their clients follow.',
  ),
  hold: optional({
    idle: setting(
      duration(50),
      `${DEFAULT_IDLE_MS / 60_000}m`,
      'A key stays on the upstream that served it until it has been idle this long.',
    ),
    max: setting(nullable(duration(50)), null, 'The longest that a hold lasts, idle or not.'),
    grace: setting(
      duration(0),
      `${DEFAULT_GRACE_MS / 1000}s`,
      'How long a hold waits for an upstream that is down, out of reach or missing from the file.',
    ),
    learn: setting(
      list(learnRule, { max: 16 }),
      [],
      'Answers that announce a new key, beside cookies and headers that are key sources.',
    ),
    maxKeys: setting(
      integer(1, 1_000_000_000),
      1_000_000,
      'The most keys that are held. Over 10,000,000 needs Redis.',
    ),
    store: secret(
      setting(
        holdStore,
        'memory',
        'Where holds are kept. Replicas share them through a cookie, or through Redis or Valkey.',
      ),
    ),
    secret: secret(
      setting(
        nullable(secrets),
        null,
        'For the cookie store: what seals its cookie. In a list the first seals, and any opens.',
      ),
    ),
    cookie: setting(
      matching(TOKEN, 'a cookie name'),
      'ringway',
      "For the cookie store: its cookie's name. `issuedCookie` gives its attributes. A pool that inherits it adds `-NAME`.",
    ),
    sentinelPassword: secret(
      setting(nullable(password), null, "The Sentinels' own password, if they have one."),
    ),
    prefix: setting(
      matching(/^[!-~]{0,200}$/, 'ASCII without spaces'),
      'ringway:',
      'Starts every name in Redis. Each pool needs its own, and one that inherits it adds `pool:NAME:`.',
    ),
    timeout: setting(
      duration(),
      '200ms',
      'How long Redis may take before the proxy goes on without it. Workers give their primary 300ms more.',
    ),
    tls: optional(clientTls),
  }),

  preserveHost: setting(boolean, true, "False sends the upstream's own host and port as Host."),
  debugHeaders: setting(boolean, false, 'True adds Ringway-Upstream to each response.'),
  headers: { request: headerRules('request'), response: headerRules('response') },
  rewriteLocation: setting(
    boolean,
    false,
    'True makes a redirect that names the upstream name the site.',
  ),
};

export const poolTimeouts = {
  connect: setting(duration(), '2s', 'To connect to an upstream, TLS included.'),
  response: setting(
    duration(),
    '60s',
    "From the end of a request to the head of the upstream's answer.",
  ),
  idle: setting(
    duration(),
    '5m',
    'The longest that a body may make no progress, in either direction.',
  ),
  upstreamKeepAlive: setting(
    duration(0),
    '4s',
    'The longest that a connection to an upstream is kept between requests. 0s reuses none.',
  ),
  queue: setting(
    duration(),
    '10s',
    'How long a request waits for an upstream that is at its `maxRequests`.',
  ),
  tunnel: setting(
    duration(),
    '1h',
    'The longest that a WebSocket, another tunnel or a gRPC call may be silent.',
  ),
};

export const poolLimits = {
  bodySize: setting(nullable(size(1, 2 ** 40)), null, 'The largest body of a request.'),
  keyBody: setting(
    size(16, 2 ** 24),
    '1MiB',
    "How much of a request's body is read for a `json` key.",
  ),
  queue: setting(integer(0, 10_000_000), 1000, 'Requests that may wait for one upstream.'),
};
