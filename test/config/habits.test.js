// Files as people write them who have come from another proxy.
import Ajv from 'ajv';
import test from 'ava';
import fc from 'fast-check';
import { parse } from 'yaml';
import { FOREIGN_IDEAS, FOREIGN_NAMES } from '../../dist/config/foreign-names.js';
import { loadConfig, resolveConfig } from '../../dist/config/load.js';
import { ConfigError } from '../../dist/config/problems.js';
import { jsonSchema, printConfig } from '../../dist/config/print.js';
import { scratchFile } from '../support/files.js';

const USUAL = { key: 'key: ip', upstreams: 'upstreams: [a:1]' };
const fitsSchema = new Ajv({ strict: false }).compile(jsonSchema());

/** Adds the required settings that the text lacks, after it so that its lines keep their numbers. */
const whole = (text, without) =>
  [
    text,
    ...Object.keys(USUAL)
      .filter((name) => name !== without && !new RegExp(`^${name}:`, 'm').test(text))
      .map((name) => USUAL[name]),
  ].join('\n');
const load = (t, text, without) => loadConfig(scratchFile(t, whole(text, without)));

for (const [habit, meaning] of [
  ['listen: "*:8080"', 'listen: 0.0.0.0:8080'],
  ['listen: ":8080"', 'listen: 0.0.0.0:8080'],
  ['upstreams: [127.0.0.1:3001 weight=2]', 'upstreams: [{ url: 127.0.0.1:3001, weight: 2 }]'],
  [
    'upstreams: [a:1, b:1 backup weight=2]',
    'upstreams: [a:1, { url: b:1, weight: 2, backup: yes }]',
  ],
  ['upstreams:\n  - a:1 weight=2;', 'upstreams: [{ url: a:1, weight: 2 }]'],
  ['upstreams: [/run/a.sock weight=2]', 'upstreams: [{ url: unix:/run/a.sock, weight: 2 }]'],
  ['upstreams: [{ host: a, port: 1, weight: 2 }]', 'upstreams: [{ url: a:1, weight: 2 }]'],
  ['upstreams: [{ host: "::1", port: 1 }]', 'upstreams: ["[::1]:1"]'],
  ['upstreams: { host: a, port: 1 }', 'upstreams: [a:1]'],
  ['upstreams: [/run/a.sock]', 'upstreams: [unix:/run/a.sock]'],
  [
    'hash: { algorithm: jump }\nupstreams: { z: "http://a:1", b: { url: b:1, mode: disabled } }',
    'hash: { algorithm: jump }\nupstreams: [{ name: z, url: a:1 }, { name: b, url: b:1, mode: disabled }]',
  ],
  [
    'pools: { api: { match: { path: /a }, upstreams: { one: a:1 weight=3 } } }',
    'pools: { api: { match: { path: /a }, upstreams: [{ name: one, url: a:1, weight: 3 }] } }',
  ],
  ['health: { interval: 5 seconds }', 'health: { interval: 5s }'],
  ['health: { interval: 1 min 30 secs }', 'health: { interval: 90s }'],
  ['hold: { idle: 2 weeks, grace: 0 }', 'hold: { idle: 14d, grace: 0s }'],
  ['limits: { bodySize: 10Mi }', 'limits: { bodySize: 10MiB }'],
  ['hold: true\nadmin: on', 'hold: {}\nadmin: {}'],
  ['hold: off\nadmin: false', ''],
]) {
  test(`accepts ${JSON.stringify(habit)}`, (t) => {
    t.is(printConfig(load(t, habit)), printConfig(load(t, meaning)));
    t.true(fitsSchema(parse(whole(habit))));
  });
}

/** The text, the line that must be blamed and no other, and the end of what is said of it. */
for (const [text, line, ending, without] of [
  ['servers: [a:1]', 1, 'Ringway calls this "upstreams". Write upstreams: [ a:1 ]', 'upstreams'],
  ['backends: [{ url: a:1 }]', 1, 'Ringway calls this "upstreams"', 'upstreams'],
  ['upstream: [a:1]', 1, 'Did you mean "upstreams"?', 'upstreams'],
  ['sticky: true', 1, 'Write key: { cookie: sid } and hold: {}', 'key'],
  ['session_affinity: cookie', 1, 'Write key: { cookie: sid } and hold: {}'],
  ['cookie: token', 1, 'Write key: { cookie: token }', 'key'],
  ['ssl: on', 1, 'Write tls: { cert: site.pem, key: site.key }'],
  ['retries: 3', 1, 'Ringway calls this "retry.attempts". Write retry: { attempts: 3 }'],
  ['retries: many', 1, 'Write retry: { attempts: VALUE }'],
  ['health:\n  retries: 3', 2, 'Ringway calls this "fall". Write fall: 3'],
  ['health: { uri: /up }', 1, 'Write path: /up'],
  ['health: /up', 1, 'Write health: { path: /up }'],
  ['admin: 9000', 1, 'Write admin: { listen: 9000 }'],
  ['port: 80', 1, 'Write listen: 0.0.0.0:80, or 80 alone for loopback'],
  ['ssl: off', 1, 'Delete this line'],
  ['healthCheck: /h', 1, 'Write health: { path: /h }'],
  ['health_check: { path: /h }', 1, 'Ringway calls this "health"'],
  ['hash: $cookie_sid consistent', 1, 'Write key: { cookie: sid }'],
  ['server_name: example.com', 1, 'match: { host: NAME }'],
  ['timeouts: { response: 5000 }', 1, 'as in 5000s or 5000ms'],
  ['headers: { request: { set: { X-Real-IP: $remote_addr } } }', 1, "Write '{client}'"],
  ['key: round_robin', 1, 'Requests without one go by round robin'],
  ['listen: "[::]:80 ipv6only=on"', 1, "Write '[::]:80' alone; HTTPS is set under tls"],
  [
    'upstreams:\n  - server web a:443 ssl send-proxy-v2',
    2,
    'Write { name: web, url: https://a:443, proxyProtocol: v2 }',
  ],
  ['upstreams:\n  - proxy_pass http://a:1;', 2, 'Write { url: http://a:1 }'],
  ['upstreams:\n  - server a.example weight=5;', 2, 'Write { url: a.example, weight: 5 }'],
  ['upstreams: { servers: "a:1, b:1" }', 1, 'Write [ a:1, b:1 ]'],
  ['upstreams: { a: a:1, sticky: true }', 1, 'If it is a setting, move it out'],
  ['upstreams: { a: a:1, keepalive: 32 }', 1, 'If it is a setting, move it out'],
  ['hold: { redis: "redis://:hunter2@a" }', 1, 'Ringway calls this "store"'],
  ['gzip: on', 1, 'Ringway does not cache, compress or limit rates'],
  ['websocket: true', 1, 'WebSockets pass with no setting'],
  ['nonsense: 1', 1, 'is not a setting. docs/settings.md lists them all'],
  ['log: { colour: no }', 1, 'is not a setting; allowed here: level, access'],
  ['pools:\n  a:\n    match: { path: /a }\n    upstreams: [b:1]\n    tls: {}', 5, 'top level'],
  ['listen: *:8080', 1, "put it in quotes: '*:8080'"],
  ['listen: 443 ssl', 1, 'Write 0.0.0.0:443 alone; HTTPS is set under tls'],
  ['listen: http://0.0.0.0:80', 1, 'Write 0.0.0.0:80 alone; HTTPS is set under tls'],
  ['upstreams:\n  - server a:1 weight=2 max_fails=3;', 2, 'Write { url: a:1, weight: 2 }'],
  [
    'upstreams:\n  - server web a:1 check maxconn 5',
    2,
    'Write { name: web, url: a:1, maxRequests: 5 }',
  ],
  ['upstreams:\n  - a:1 b:1', 2, 'Write [ a:1, b:1 ]'],
  ['upstreams:\n  - web: a:1', 2, 'Write { name: web, url: a:1 }'],
  ['upstreams:\n  - address: a:1', 2, 'Write url: a:1'],
  ['upstreams:\n  - { url: a, port: 1 }', 2, 'as in url: 127.0.0.1:3001'],
  ['upstreams:\n  - 3001', 2, 'Write 127.0.0.1:3001'],
  ['upstreams:\n  - unix//run/a', 2, 'For a socket, write unix:/run/a'],
  ['upstreams:\n  a: a:1\n  b: http://b:x', 3, 'host:port or unix:/path, or null'],
  ['upstreams:\n  web: [a:1, b:1]', 1, 'For several groups, use pools'],
  ['upstreams: { 2: a:1, 1: b:1 }', 1, 'as in - { name: 1, url: HOST:PORT }'],
  ['limits: { bodySize: 10m }', 1, 'Write 10MiB, as nginx and HAProxy mean it, or 10MB'],
  ['key: $cookie_sid', 1, 'Write { cookie: sid }'],
  ['key: $http_x_user_id consistent', 1, 'Write { header: x-user-id }'],
  ['key: $binary_remote_addr', 1, 'Write ip'],
  ['key: hdr(X-User)', 1, 'Write { header: X-User }'],
  ['key: { type: cookie, name: sid }', 1, 'Write { cookie: sid }'],
  ['key: cookie', 1, 'Say which, as in { cookie: NAME }'],
  ['key: sid', 1, 'Say where it is, as in { cookie: sid } or { header: sid }'],
  ['upstreams:\n  - a:1\n\t- b:1\n  - c:1\nhold: {}', 3, 'indented with a tab; use spaces'],
  ['upstreams:\n  - a:1\n  \t- b:1', 3, 'indented with a tab; use spaces'],
  ['health:\n  path: /a\n  \tinterval: 2s\n  fall: 2', 3, 'indented with a tab; use spaces'],
  ['upstreams:\n  - name: a\n\turl: a:1\n  - b:1', 3, 'indented with a tab; use spaces'],
]) {
  test(`shows the fix for ${JSON.stringify(text)}`, (t) => {
    const { problems } = t.throws(() => load(t, text, without));
    t.deepEqual(
      problems.map(({ line, message }) => [line, message.slice(-ending.length)]),
      [[line, ending]],
    );
  });
}

test("another proxy's own file is known for what it is", (t) => {
  for (const [text, expected] of [
    ['upstream app {\n  ip_hash;\n  server a:1;\n}', /looks like nginx's.*from-nginx.md/],
    ['backend app\n\tbalance source\n\tserver a a:1 check', /looks like HAProxy's/],
    [':80 {\n\treverse_proxy a:1 b:1\n}', /looks like Caddy's/],
  ])
    t.regex(t.throws(() => loadConfig(scratchFile(t, text))).message, expected);
});

test("what follows unix: stays a socket's path and name", (t) => {
  t.like(load(t, 'upstreams: [unix:/a.sock backup]').upstreams, [
    { backup: false, url: { written: 'unix:/a.sock backup' } },
  ]);
});

test('tabs that JSON allows are not blamed for another mistake', (t) => {
  const text = '{\n\t"key": "ip"\n\t"upstreams": ["a:1"]\n}';
  t.notRegex(t.throws(() => loadConfig(scratchFile(t, text))).message, /with a tab/);
});

test('a foreign name, anywhere and with any value, gets no other kind of error', (t) => {
  const names = [...Object.values(FOREIGN_NAMES), ...FOREIGN_IDEAS.map(({ names }) => names)];
  const places = [
    (stray) => stray,
    ...['health', 'hold', 'tls', 'timeouts', 'upstreams', 'key'].map((name) => (stray) => ({
      [name]: stray,
    })),
    (stray) => ({ upstreams: [stray] }),
    (stray) => ({ pools: { a: stray } }),
  ];
  const property = fc.property(
    fc.constantFrom(...names.join(' ').split(' ')),
    fc.constantFrom(...places),
    fc.jsonValue(),
    (name, place, value) => {
      try {
        resolveConfig({ key: 'ip', upstreams: ['a:1'], ...place({ [name]: value }) });
      } catch (error) {
        if (!(error instanceof ConfigError)) throw error;
      }
    },
  );
  t.notThrows(() => fc.assert(property, { seed: 5, numRuns: 500 }));
});

const POOL = 'pools:\n  api:\n    match: { path: /a }\n    upstreams: [b:1]';
for (const [text, ...expected] of [
  ['hold:', /^1 hold: has nothing under it, so it is off. Write hold: \{\}/],
  ['admin:\n  # listen: 9901', /^1 admin: .*Write admin: \{\}/],
  ['hold:\nkey: { cookie: sid }', /^1 hold: /],
  [`hold: {}\n${POOL}\n    hold:`, /^6 pools.api.hold: /],
  ['key: { cookie: sid }', /^1 key: .*logged out.*Add hold: \{\}/],
  [`key: { cookie: sid }\n${POOL}`, /^1 key: /],
  [`${POOL}\n    key: { cookie: sid }`, /^5 pools.api.key: /],
  ['key: { cookie: connect.sid }\nmissingKey: issue-cookie', /^1 key: .*Add hold/],
  ['key: { cookie: $cookie_sid }\nhold: {}', /^1 key: .*nginx.*Write \{ cookie: sid \}/],
  ['key: { header: $http_x_id }', /^1 key: .*Write \{ header: x-id \}/],
  ['key: { header: Cookie }', /^1 key: .*any cookie/],
  ['listen: 3000\nupstreams:\n  - a:1\n  - localhost:3000', /^4 upstreams\[1\]: .*proxy itself/],
  ['listen: "[::]:3000"\nupstreams: ["[::1]:3000"]', /^2 upstreams\[0\]: .*proxy itself/],
  ['admin: {}\nupstreams: [127.0.0.1:9901]', /^2 upstreams\[0\]: .*admin/],
  ['upstreams: [0.0.0.0:8080]', /^1 upstreams\[0\]: .*proxy itself/],
  ['key: { all: [host, { cookie: sid }] }', /^1 key: .*Add hold/],
  [
    'upstreams:\n  - unix:/a.sock fail_timeout=0',
    /^2 upstreams\[0\]: .*Write \{ url: unix:\/a.sock \}/,
  ],
  [
    'pools:\n  a:\n    match: { path: /a/:id }\n    upstreams: [b:1]',
    /^3 pools.a.match: .*no pattern/,
  ],
  [
    'key: { cookie: sid }\nhold: {}\nupstreams: [a:1, b:1]\npools:\n  io: { match: { path: /io }, upstreams: [b:1, a:1] }',
    /^5 pools.io: .*the pool default.*logged out/,
  ],
  [`key: { cookie: sid }\nhold: {}\n${POOL}`],
  ['hold: null\nadmin: ~'],
  ['key: { cookie: user }\nhold: off'],
  [`key: { cookie: user }\nhold: off\n${POOL}`],
  ['key: { cookie: route }\nmissingKey: issue-cookie'],
  ['key: { cookie: token, claim: sub }'],
  ['health:\nlisten: 10.0.0.1:3000\nupstreams: [127.0.0.1:3000]'],
]) {
  test(`${expected.length} cautions for ${JSON.stringify(text)}`, (t) => {
    const found = load(t, text).cautions.map((one) => `${one.line} ${one.setting}: ${one.message}`);
    t.is(found.length, expected.length, found.join('\n'));
    expected.forEach((pattern, index) => t.regex(found[index], pattern));
  });
}
