// Users' sessions depend on these values. If one fails, the code is wrong: never update it.
import { createHash } from 'node:crypto';
import test from 'ava';
import { createPlacement } from '../../dist/index.js';
import { keys } from '../support/client.js';

const ownerUnder = (settings) => createPlacement(settings).locate;

const digest = (owner) =>
  createHash('sha256')
    .update(
      keys(2000)
        .map((key) => owner(key))
        .join('\n'),
    )
    .digest('hex');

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
  t.deepEqual(
    Object.keys(expected).map((key) => owner(key)),
    Object.values(expected),
  );
  t.is(digest(owner), 'c4f734af505250bfbcf42ec98fb1b58f12bf20b77285e6bdbf21545002ff866d');
});

for (const [algorithm, expected] of Object.entries({
  nginx: '05a79ca9d60fb734',
  ketama: '06ac6ecde630324f',
  jump: '6f82c7fc8720efea',
  rendezvous: '6bd5ffeb52b3bfda',
  modulo: 'f95aa0ff2caec7a3',
})) {
  test(`${algorithm}'s owners and fallback orders never change`, (t) => {
    const weighted = !['jump', 'modulo'].includes(algorithm);
    const upstreams = [1, 2, 3, 4, 5].map((n) => ({
      name: `app-${n}`,
      url: `a:${n}`,
      weight: weighted ? n : 1,
    }));
    const placement = createPlacement({ hash: { algorithm }, upstreams });
    t.is(
      digest((key) => placement.fallbackOrder(key.replace('user', 'zoë'))).slice(0, 16),
      expected,
    );
  });
}

test("a named upstream's address has no part in placement", (t) => {
  const moved = upstreams.map((entry, i) =>
    entry.name ? { ...entry, url: `https://b:${i + 1}` } : entry,
  );
  t.is(digest(ownerUnder({ upstreams: moved.toReversed() })), digest(ownerUnder({ upstreams })));
});
