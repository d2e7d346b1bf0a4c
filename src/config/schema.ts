import type { Overruled } from '../api.js';
import { collectorUrl, listenAddress, subnet } from './addresses.js';
import { list, nullable } from './format.js';
import { bearerToken } from './http-formats.js';
import { poolLimits, poolSettings, poolTimeouts } from './pool-settings.js';
import { pools } from './pools.js';
import type { Problem } from './problems.js';
import { boolean, choice, duration, folder, integer, keyword, size } from './scalars.js';
import { optional, type Resolved, secret, setting, type Written } from './section.js';
import { serverTls } from './tls.js';

/** Every setting. The JSON Schema and docs/settings.md are generated from this. */
export const schema = {
  listen: setting(
    listenAddress,
    '127.0.0.1:8080',
    'Where clients connect. A bare port is on loopback.',
  ),
  workers: setting(
    keyword('auto', integer(1, 256)),
    1,
    "Processes that carry traffic. Auto is one a core, within a container's CPU limit.",
  ),
  watch: setting(
    boolean,
    true,
    'Reloads when this file, or a certificate that it names, is saved.',
  ),
  stateDir: setting(
    nullable(keyword('auto', folder)),
    'auto',
    "Where holds and modes outlive the process. Auto is a folder of the user's while `hold` is on.",
  ),
  tls: optional(serverTls),

  ...poolSettings,
  pools: setting(
    pools(),
    null,
    'Further pools by name, each for the hosts and paths that it matches.',
  ),

  timeouts: {
    ...poolTimeouts,
    clientHeaders: setting(
      duration(),
      '30s',
      "For a client to send a request's head, or its body as far as a `json` key, or to finish a TLS handshake.",
    ),
    keepAlive: setting(
      duration(),
      '75s',
      "How long a client's connection stays open between requests.",
    ),
    shutdown: setting(duration(0), '30s', 'How long requests get to finish when the proxy stops.'),
  },
  limits: {
    headerSize: setting(
      size(2 ** 10, 2 ** 20),
      '32KiB',
      "The largest head of a request. An answer's may be this or 64 KiB, whichever is more.",
    ),
    connections: setting(
      integer(1, 10_000_000),
      20_000,
      'Client connections open at once. Any more are closed on arrival.',
    ),
    ...poolLimits,
    streams: setting(integer(1, 10_000), 100, 'Requests open at once on one HTTP/2 connection.'),
  },
  trustedProxies: setting(
    list(subnet, { sorted: true }),
    [],
    'Peers whose X-Forwarded-* headers are believed.',
  ),
  proxyProtocol: setting(
    boolean,
    false,
    'True has peers in `trustedProxies` begin with a PROXY header, v1 or v2. No other peer may.',
  ),

  admin: optional({
    listen: setting(
      listenAddress,
      '127.0.0.1:9901',
      'Where the admin API and the status page are. Beyond loopback it needs a token.',
    ),
    token: secret(
      setting(nullable(bearerToken), null, 'What callers must send, as `Authorization: Bearer`.'),
    ),
  }),
  log: {
    level: setting(
      choice('trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'),
      'info',
      'The least that is logged.',
    ),
    access: setting(boolean, false, 'True logs a line for each request, whatever the level.'),
  },
  telemetry: {
    otlp: setting(
      nullable(collectorUrl),
      null,
      'The OTLP/HTTP collector for traces and metrics. The standard OTEL_* variables work too.',
    ),
  },
};

/** Validated and frozen. Durations are in milliseconds, sizes in bytes, percentages fractions. */
export type Config = Resolved<typeof schema> & {
  /** What is valid in it, and will probably disappoint. */
  readonly cautions: readonly Problem[];
  readonly overruled: readonly Overruled[];
};

/** Settings as a program writes them: the YAML file's shape. */
export type Settings = NonNullable<Written<typeof schema>>;
