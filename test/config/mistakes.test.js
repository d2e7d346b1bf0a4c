import test from 'ava';
import fc from 'fast-check';
import { loadConfig, resolveConfig } from '../../dist/config/load.js';
import { ConfigError } from '../../dist/config/problems.js';
import { schema } from '../../dist/config/schema.js';
import { settingsOf } from '../../dist/config/section.js';
import { authority } from '../support/certificates.js';
import { scratchFile, scratchFolder } from '../support/files.js';

const KEY = 'key: { header: X-Id }\n';
const BASE = `${KEY}upstreams: [a:1]\n`;

const refusal = (t, text, overrides) =>
  t.throws(() => loadConfig(scratchFile(t, text), overrides), { instanceOf: ConfigError });

test('every mistake is reported at once, with its line, what was found and what is allowed', (t) => {
  const { problems, message } = refusal(
    t,
    `listen: 80a0
key: { heder: X-Id }
upstreams:
  - http://a:1/api
  - name: b
    url: http://b:1
    wieght: 2
  - b:1
  - { url: c:1, weight: 1e9 }
health:
  interval: 30
  path: \${NOPE}
`,
  );
  t.deepEqual(
    problems.map(({ line, setting }) => `${line} ${setting}`),
    [
      '1 listen',
      '2 key[0]',
      '4 upstreams[0]',
      '7 upstreams[1].wieght',
      '8 upstreams[2]',
      '9 upstreams[3].weight',
      '11 health.interval',
      '12 health.path',
    ],
  );
  t.regex(message, /ringway\.yaml:1: listen: found "80a0".*; allowed: a port/);
  t.regex(message, /Did you mean "header"\?/);
  t.regex(message, /takes no path/);
  t.regex(message, /Did you mean "weight"\?/);
  t.regex(message, /duplicate of upstreams\[1\]/);
  t.regex(message, /found "30". It needs a unit, as in 30s/);
  t.regex(message, /the variable NOPE is not set/);
});

for (const [text, expected] of [
  ['', /key: is needed, as in[^]*upstreams: is needed, as in/],
  ['- a\n- b', /found a list, and it takes a map of settings/],
  [`${BASE}failover: maybe`, /:3: failover: found "maybe"; allowed: true or false/],
  [`${BASE}port: 80`, /port: Ringway calls this "listen"/],
  [`${BASE}hold: maybe`, /hold: found "maybe".*\{\} for its defaults/],
  [`${BASE}hold: { store: "redis://:a/b#c@127.0.0.1" }`, /not shown.*Percent-encode the password/],

  [`${KEY}upstreams: [{ name: .., url: a:1 }]`, /name: found "\.\."/],
  [`${BASE}failover:`, /failover: found nothing/],
  [`${BASE}listen: 70000`, /listen: found "70000"/],
  [`${BASE}listen: "::1:80"`, /brackets/],
  [`${BASE}health: { fall: 2.5 }`, /health.fall: found "2.5"; allowed: a whole number/],
  [`${BASE}health: { fall: 010 }`, /health.fall: found "010"/],
  [`${BASE}health: { interval: 2 moons }`, /health.interval: found "2 moons"/],
  [`${BASE}health: { interval: 99d }`, /health.interval: found "99d"/],
  [`${BASE}health: { status: 399-200 }`, /health.status\[0\]: found "399-200"/],
  [`${BASE}health: { body: ok }`, /health.body: needs health.path/],
  [`${BASE}health: [a]`, /health: found a list, and it takes a map/],
  [`${BASE}health: { path: { a: b } }`, /health.path: found a map/],
  [`${BASE}health: { headers: { Connection: close } }`, /belongs to the connection/],
  [`${BASE}health.path: /x`, /health.path: is not a setting/],
  [`${BASE}interval: 2s`, /Did you mean "health.interval"/],
  [`${BASE}preserve_host: no`, /Did you mean "preserveHost"/],
  [`${BASE}__proto__: { polluted: yes }`, /__proto__: is not a setting/],
  [`${BASE}retry: { budget: 0.2 }`, /retry.budget: found "0.2"; allowed: a percentage/],
  [`${BASE}limits: { bodySize: 10 parsecs }`, /limits.bodySize: found/],
  [`${BASE}missingKey: issue-cookie`, /needs a cookie/],
  [`${BASE}missingKey: rejct`, /Did you mean "reject"/],
  [`${BASE}trustedProxies: [10.0.0.0/33]`, /trustedProxies\[0\]: found "10.0.0.0\/33"/],
  [`${BASE}listen: 1\nlisten: 2`, /:4: listen: is set twice, first on line 3/],
  [`${BASE}listen: \${PORT`, /malformed/],
  [`${BASE}health:\n\tpath: /`, /:4: not valid YAML: this line is indented with a tab/],
  [`${BASE}health: { path: \${P} }`, /in quotes/],
  [`listen:\u00a080\n${BASE}`, /:1: not valid YAML: this line has a no-break space/],
  [`${BASE}health: *nowhere`, /:3: no anchor &nowhere/],
  [`${BASE}---\n${BASE}`, /one document/],
  [`${BASE}tls: { cert: none.pem }`, /tls.cert: .*no such file[^]*tls.key: found nothing/],
  ['key: { header: a, cookie: b }\nupstreams: [a:1]', /Several sources go in a list/],
  ['key: { path: /tenants }\nupstreams: [a:1]', /one named segment/],
  ['key: { header: "a b" }\nupstreams: [a:1]', /found "a b"; allowed: a header name/],
  [
    `${KEY}hash: { algorithm: jump }\nupstreams: [{ url: a:1, weight: 2 }]`,
    /:3: .*weight: found 2, but jump has no weights/,
  ],
  [
    `${KEY}hash: { algorithm: nginx }\nupstreams: [{ url: a:1, weight: 1.5 }]`,
    /nginx has only whole weights/,
  ],
  [`${BASE}hash: { algorithm: ketama, points: 40 }`, /hash.points: found 40, but only ring/],
  [`${BASE}listen: !env PORT`, /:3: YAML tags/],
  [`${BASE}health: { status: 200 }`, /health.status: needs health.path/],
  [
    'key: cookie:__Host-a\nupstreams: a:1\nmissingKey: issue-cookie\nissuedCookie: { path: /a }',
    /browsers would drop/,
  ],
  [`${KEY}upstreams: unix:/${'a'.repeat(110)}`, /107 bytes/],
  [`${BASE}failover: no\nmaxLoad: 1.25`, /maxLoad: sends keys away/],
  [`${BASE}maxLoad: 0.5`, /maxLoad: found "0.5"/],
  [`${KEY}upstreams: []`, /upstreams: found an empty list/],
  [`${KEY}upstreams: { url: a:1, a: b:1 }`, /upstreams\[0\].a: is not a setting/],
  [`${KEY}upstreams: [[a:1]]`, /upstreams\[0\]: found a list/],
  [`${KEY}upstreams: [3001]`, /upstreams\[0\]: found "3001"/],
  [`${KEY}upstreams: ["ftp://a"]`, /upstreams\[0\]: found "ftp:\/\/a"/],
  [`${KEY}upstreams: ["a:80a0"]`, /"80a0" is not a port/],
  [`${KEY}upstreams: [a:80, "http://A/"]`, /upstreams\[1\]: .*duplicate/],
  [`${KEY}upstreams: [{ name: x, url: a:1 }, { name: x, url: b:1 }]`, /found "x", a duplicate/],
  [`${KEY}upstreams: [{ name: x }]`, /upstreams\[0\]: .*exactly one of url, dns and srv/],
  [`${KEY}upstreams: [{ name: x, dns: a:1 }]`, /name: cannot be set/],
  [`${KEY}upstreams: [{ dns: 10.0.0.1:1 }]`, /For an address, use url/],
  [`${KEY}hash: { algorithm: jump }\nupstreams: [{ dns: a:1 }]`, /fixed order/],
  [`${KEY}hash: { algorithm: nginx }\nupstreams: [{ srv: a }]`, /SRV weights/],
  [`${BASE}admin: { listen: 0.0.0.0:9901 }`, /beyond loopback and so needs admin.token/],
  [`${BASE}admin: { token: "" }`, /admin.token: found/],
  [`${KEY}upstreams: [{ url: a:1, weight: 0 }]`, /weight: found "0"/],
  [`${KEY}upstreams: [{ url: a:1, weight: "1,5" }]`, /weight: found "1,5"/],
  [`${KEY}upstreams: [{ url: a:1, tls: { verify: no } }]`, /no effect unless the URL is https/],
  [`${KEY}hash: { points: 99999 }\nupstreams: [{ url: a:1, weight: 999 }]`, /at most 20000000/],
]) {
  test(`refuses ${JSON.stringify(text.replace(BASE, '').replace(KEY, ''))}`, (t) => {
    t.regex(refusal(t, text).message, expected);
  });
}

test('a byte of a legacy code page in a value is refused, not guessed at', (t) => {
  const text = Buffer.from(`${KEY}upstreams: [{ name: caf\xe9, url: a:1 }]`, 'latin1');
  t.regex(refusal(t, text).message, /:2: upstreams\[0\].name: is not valid UTF-8/);
});

test('a mistake in a variable or a flag names that', (t) => {
  const flags = { listen: { flag: '--listen', value: 'x' } };
  const { message } = refusal(t, BASE, { env: { RINGWAY_HEALTH_INTERVAL: '5' }, flags });
  t.regex(message, /^RINGWAY_HEALTH_INTERVAL: health.interval: found "5"/m);
  t.regex(message, /^--listen: listen: found "x"/m);
});

test('no message shows a secret', (t) => {
  for (const text of [
    `${KEY}upstreams: ["http://me:hunter2@a:1"]`,
    `${BASE}health: { headers: { Authorization: "hunter2\\n!" } }`,
    `${BASE}health: { headers: { Authorization: "hunter2 } }`,
    `${BASE}admin: { token: hunter2 hunter2 }`,
    `${BASE}hold: { store: 'redis://:hunter2@a/x' }`,
    `${BASE}admin: {token:hunter2}`,
    `${BASE}headers: { request: { set: "Authorization: hunter2" } }`,
    `${BASE}headers: { request: "Authorization: hunter2" }`,
    `${BASE}tls: { key: "-----BEGIN hunter2" }`,
  ]) {
    t.notRegex(refusal(t, text).message, /hunter2/);
  }
});

test('a key that does not belong to its certificate is refused', (t) => {
  const ca = authority(t);
  const tls = { cert: ca.issue('a').files.cert, key: ca.issue('b').files.key };
  t.regex(
    refusal(t, { key: 'ip', upstreams: ['a:1'], tls }).message,
    /tls.key: .* is not the key of/,
  );
});

test('files that are missing, huge, endless or explosive are refused', (t) => {
  t.throws(() => loadConfig('nowhere.yaml'), { message: /^nowhere.yaml: .*no such file/ });
  t.throws(() => loadConfig(scratchFolder(t)), { message: /it is a folder/ });
  t.throws(() => loadConfig('/dev/zero'), { message: /4 MiB/ });
  t.regex(refusal(t, 'health: &a { passive: *a }').message, /expands past/);
  const levels = Array.from(
    { length: 12 },
    (_, i) => `x-${i + 1}: &a${i + 1} [${`*a${i},`.repeat(9)}]`,
  );
  t.regex(refusal(t, `x-0: &a0 x\n${levels.join('\n')}\nkey: *a12`).message, /expands past/);
  const upstreams = Array.from({ length: 10_001 }, (_, i) => `a:${i + 1}`);
  t.throws(() => resolveConfig({ key: 'ip', upstreams }), { message: /the limit is 10000/ });
});

test('any value in any setting is either accepted or refused with a ConfigError', (t) => {
  const paths = settingsOf(schema).map(([path]) => path);
  const property = fc.property(fc.constantFrom(...paths), fc.jsonValue(), (path, value) => {
    const setting = path.split('.').reduceRight((inner, name) => ({ [name]: inner }), value);
    try {
      resolveConfig({ key: 'ip', upstreams: ['a:1'], ...setting });
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
    }
  });
  t.notThrows(() => fc.assert(property, { seed: 3, numRuns: 1500 }));
});
