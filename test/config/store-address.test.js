import test from 'ava';
import { resolveConfig } from '../../dist/config/load.js';
import { printConfig } from '../../dist/config/print.js';
import { ConfigError } from '../../dist/config/problems.js';
import { parseRedisAddress } from '../../dist/config/store-address.js';

const load = (hold) => resolveConfig({ key: 'ip', upstreams: ['a:1'], hold });

// The second of each is what release 0.1.0 makes of the first.
for (const [written, meant] of [
  ['REDIS://Cache.Internal/', 'redis://Cache.Internal'],
  ['redis://a:/2', 'redis://a/2'],
  ['redis://a:006379', 'redis://a:6379'],
  ['redis://a:0', 'redis://a:0'],
  ['redis://127.1', 'redis://127.1'],
  ['redis://-a..b,c', 'redis://-a..b,c'],
  ['redis://bücher', 'redis://b%C3%BCcher'],
  ['rediss://[0:0::1]:6380/03', 'rediss://[::1]:6380/03'],
  ['redis://:@a', 'redis://a'],
  ['redis://me:@a', 'redis://me@a'],
  ['redis://me:p@s s:é@a', 'redis://me:p%40s%20s%3A%C3%A9@a'],
  ['redis://a/./1', 'redis://a/1'],
  ['redis://a?', 'redis://a?'],
  ['redis://a/1#', 'redis://a/1#'],
]) {
  test(`${written} still means what it did`, (t) => {
    const { store } = load({ store: written }).hold;
    t.is(store, meant);
    t.deepEqual(parseRedisAddress(store), parseRedisAddress(written));
  });
}

test('each part of an address is read', (t) => {
  const read = (store) => parseRedisAddress(load({ store }).hold.store);
  t.like(read('redis://me:p%2Fw@[::1]'), {
    ...{ kind: 'single', secure: false, username: 'me', password: 'p/w', database: 0 },
    nodes: [{ host: '::1', port: 6379 }],
  });
  t.deepEqual(read('REDISS+Sentinel://me:p:@w@a, [::1]:5/My%20Main/2'), {
    ...{ kind: 'sentinel', secure: true, username: 'me', password: 'p:@w' },
    ...{ master: 'My Main', database: 2 },
    nodes: [
      { host: 'a', port: 26379 },
      { host: '::1', port: 5 },
    ],
  });
  t.like(read('redis+cluster://a/0'), { kind: 'cluster', nodes: [{ host: 'a', port: 6379 }] });
});

test('--print keeps the scheme and masks both passwords', (t) => {
  const printed = printConfig(
    load({ store: 'redis+sentinel://:hunter2@a,b/main', sentinelPassword: 'hunter2' }),
  );
  t.is(JSON.parse(printed).hold.store, 'redis+sentinel://[secret]@a,b/main');
  t.notRegex(printed, /hunter2/);
});

for (const [hold, expected] of [
  [{ store: 'redis://a:1,b:2' }, /For several hosts, use redis\+sentinel/],
  [{ store: 'redis+ring://a' }, /allowed: memory, cookie, redis:/],
  [{ store: 'redis+sentinel://:hunter2@a,b' }, /ends with the master's name/],
  [{ store: 'redis+sentinel://a/main/x' }, /ends with the master's name/],
  [{ store: 'redis+sentinel://a/50%' }, /Write % in the master's name as %25/],
  [{ store: 'redis+sentinel://a/main?db=1' }, /takes no query/],
  [{ store: 'redis+sentinel:///main' }, /allowed: memory/],
  [{ store: 'redis+cluster://a/1' }, /A Cluster has no databases/],
  [{ store: 'redis+cluster://a,,b' }, /host number 2 is not/],
  [{ store: 'redis+cluster://a:70000' }, /host number 1 is not/],
  [{ store: 'redis+cluster://::1' }, /\[IPV6\]:PORT/],
  [{ store: 'redis+cluster://me:hunter2' }, /host number 1 is not/],
  [{ store: 'redis+cluster://:hunter2/@a' }, /Percent-encode the password/],
  [{ store: 'redis+cluster://:hunter2%@a' }, /Write % in a password as %25/],
  [{ store: 'redis+cluster://a', prefix: '{shop}' }, /hold.prefix: .*on one node/],
  [{ store: 'redis+cluster://a', tls: { verify: false } }, /hold.tls: has no effect/],
  [{ store: 'redis://a', sentinelPassword: 'hunter2' }, /sentinelPassword: has no effect/],
]) {
  test(`refuses ${JSON.stringify(hold)}`, (t) => {
    const { message } = t.throws(() => load(hold), { instanceOf: ConfigError });
    t.regex(message, expected);
    t.notRegex(message, /hunter2/);
  });
}
