// Users' sessions depend on these values. If one fails, the code is wrong: never update it.
import { createHash } from 'node:crypto';
import test from 'ava';
import { resolveConfig } from '../../dist/config/load.js';
import { buildPlacement } from '../../dist/placement/algorithms.js';
import { keyFromText } from '../../dist/placement/key.js';
import { membersOf } from '../../dist/pool/members.js';
import { keys } from '../support/client.js';

function ownerUnder(settings) {
  const config = resolveConfig({ key: 'ip', ...settings });
  const members = membersOf(config);
  const placement = buildPlacement(members, config.hash);
  return (key) => members[placement.owner(keyFromText(key))].name;
}

const digest = (owner) =>
  createHash('sha256').update(keys(2000).map(owner).join('\n')).digest('hex');

const upstreams = [
  { name: 'app-1', url: 'a:1' },
  { name: 'app-2', url: 'a:2' },
  { name: 'app-3', url: 'a:3', weight: 2 },
  { url: 'http://10.0.0.4:3000', weight: 0.5 },
  { name: 'café', url: 'a:5' },
];

// Worked out by a separate program, in Python, from docs/ring-specification.md.
test('the default placement never changes', (t) => {
  const owner = ownerUnder({ upstreams });
  const expected = {
    a: 'app-1',
    alice: 'app-2',
    bob: 'app-3',
    'user@example.com': 'app-1',
    '/tenants/7': 'app-3',
    zoë: 'café',
    日本語: 'app-2',
    '🙂': 'app-3',
  };
  t.deepEqual(Object.keys(expected).map(owner), Object.values(expected));
  t.is(digest(owner), 'c4f734af505250bfbcf42ec98fb1b58f12bf20b77285e6bdbf21545002ff866d');
});

test("a named upstream's address has no part in placement", (t) => {
  const moved = upstreams.map((entry, i) =>
    entry.name ? { ...entry, url: `https://b:${i + 1}` } : entry,
  );
  t.is(digest(ownerUnder({ upstreams: moved.toReversed() })), digest(ownerUnder({ upstreams })));
});
