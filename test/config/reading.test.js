import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import Ajv from 'ajv';
import test from 'ava';
import { parse } from 'yaml';
import { loadConfig, resolveConfig } from '../../dist/config/load.js';
import { jsonSchema, printConfig } from '../../dist/config/print.js';
import { fixedMembers } from '../../dist/pool/members.js';
import { generatedFiles } from '../../scripts/generated.js';
import { ROOT, scratchFile } from '../support/files.js';

const CLEAN = `listen: 127.0.0.1:9000
key:
  - header: X-Session-Id
upstreams:
  - url: http://a:1
    weight: 2
  - url: http://b:1
    weight: 2
failover: false
debugHeaders: true
missingKey: reject
retry:
  attempts: 3
timeouts:
  idle: 90s
`;

const load = (t, content, overrides) => loadConfig(scratchFile(t, content), overrides);
const utf16be = (text) => Buffer.from(text, 'utf16le').swap16();

for (const [how, content] of Object.entries({
  'a byte-order mark': `\ufeff${CLEAN}`,
  CRLF: CLEAN.replaceAll('\n', '\r\n'),
  'lone CRs': CLEAN.replaceAll('\n', '\r'),
  'UTF-16LE': Buffer.from(`\ufeff${CLEAN}`, 'utf16le'),
  'UTF-16LE without a mark': Buffer.from(CLEAN, 'utf16le'),
  'UTF-16BE': utf16be(`\ufeff${CLEAN}`),
  'UTF-16BE without a mark': utf16be(CLEAN),
  'a legacy code page in a comment': Buffer.from(`# caf\xe9 \x96\n${CLEAN}`, 'latin1'),
  'yes and no': CLEAN.replace('false', 'no').replace('true', 'Yes'),
  'on and off': CLEAN.replace('false', 'OFF').replace('true', 'on'),
  'quoted numbers': CLEAN.replaceAll(/: (\d)\n/g, ': "$1"\n'),
  'other letter case': CLEAN.replace('X-Session-Id', 'x-SESSION-id').replace('reject', 'Reject'),
  'no scheme': CLEAN.replaceAll('http://', ''),
  'trailing slashes': CLEAN.replaceAll(':1\n', ':1/\n'),
  'a bare port': CLEAN.replace('127.0.0.1:', ''),
  'another unit': CLEAN.replace('90s', '1m30s'),
  'one key source for a list': CLEAN.replace('  - header', '  header'),
  'the list in another order': CLEAN.replace(/[ab]:1/g, (host) => (host === 'a:1' ? 'b:1' : 'a:1')),
  'anchors and merge keys': `x-big: &big { weight: 2, url: c:1 }\n${CLEAN.replaceAll('weight: 2', '<<: *big')}`,
  'empty sections': `${CLEAN}health:\nhash: {}\ntls:\ntrustedProxies:\n`,
  'document markers': `---\n${CLEAN}...\n`,
  'defaults of variables': CLEAN.replace('9000', '${UNSET:-9000}'),
  JSON: JSON.stringify(parse(CLEAN), null, '\t'),
})) {
  test(`a file with ${how} resolves as the clean one does`, (t) => {
    t.is(printConfig(load(t, content)), printConfig(load(t, CLEAN)));
  });
}

test('values take their types, and the config is frozen', (t) => {
  const config = load(t, CLEAN);
  t.like(config, {
    listen: { host: '127.0.0.1', port: 9000 },
    failover: false,
    retry: { attempts: 3, budget: 0.2 },
    timeouts: { idle: 90_000, connect: 2000 },
    limits: { headerSize: 32_768, bodySize: null },
    tls: null,
  });
  t.true(Object.isFrozen(config.upstreams[0].url));
});

test('what --print writes is a config that means the same', (t) => {
  const printed = printConfig(load(t, CLEAN));
  t.is(printConfig(load(t, printed)), printed);
});

test('--print masks secrets', (t) => {
  const config = load(
    t,
    `${CLEAN}health: { path: /, headers: { Authorization: hunter2 } }\nadmin: { token: hunter2 }\nhold: { store: 'redis://me:hunter2@a' }`,
  );
  t.is(config.health.headers.authorization, 'hunter2');
  t.notRegex(printConfig(config), /hunter2/);
});

test('flags come before variables, and variables before the file', (t) => {
  const env = {
    RINGWAY_LISTEN: '1',
    RINGWAY_RETRY_ATTEMPTS: '5',
    RINGWAY_UPSTREAMS: 'x:1, y:2',
    RINGWAY_FAILOVER: '',
  };
  const config = load(t, CLEAN, { env, flags: { listen: { flag: '--listen', value: '2' } } });
  t.like(config, { listen: { port: 2 }, retry: { attempts: 5 }, failover: false });
  t.deepEqual(
    fixedMembers(config).map(({ name }) => name),
    ['x:1', 'y:2'],
  );
});

test("a variable's value stays one value", (t) => {
  const text = `${CLEAN}health:\n  path: /\n  body: \${TEXT} $\${TEXT}`;
  t.is(load(t, text, { env: { TEXT: 'a: [b] #$&' } }).health.body, 'a: [b] #$& ${TEXT}');
});

test('an unnamed upstream is named by its host and port as written', (t) => {
  const upstreams = ['http://App:3000/', 'https://app', '[::1]:80', 'unix:/run/app.sock'];
  t.deepEqual(
    fixedMembers(resolveConfig({ key: 'ip', upstreams })).map(({ name }) => name),
    ['App:3000', 'app', '[::1]:80', 'unix:/run/app.sock'],
  );
});

test('weight 100 on 50 upstreams is ordinary', (t) => {
  const upstreams = Array.from({ length: 50 }, (_, i) => ({ url: `a:${i + 1}`, weight: 100 }));
  t.is(resolveConfig({ key: 'ip', upstreams }).upstreams.length, 50);
});

test('every example is valid, for Ringway and for an editor', (t) => {
  const validate = new Ajv({ strict: false }).compile(jsonSchema());
  for (const name of readdirSync(join(ROOT, 'config')).filter((name) => name.endsWith('.yaml'))) {
    const file = join(ROOT, 'config', name);
    // That one needs certificates, and a test of its own runs it.
    if (name !== 'site.yaml')
      t.deepEqual(loadConfig(file, { env: { ADMIN_TOKEN: 'a-token' } }).cautions, [], name);
    t.true(
      validate(parse(readFileSync(file, 'utf8'))),
      `${name}: ${JSON.stringify(validate.errors)}`,
    );
  }
  t.false(validate({ helth: {} }));
  t.false(validate({ health: { interval: 30 } }));
  t.false(validate({ upstreams: [{ url: 'a:1', wieght: 2 }] }));
});

test('the JSON Schema and the settings reference are in step with the schema', async (t) => {
  for (const [path, text] of Object.entries(await generatedFiles())) {
    t.is(readFileSync(join(ROOT, path), 'utf8'), text, `${path} is stale: npm run generate`);
  }
});
