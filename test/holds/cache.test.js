import test from 'ava';
import { Holds } from '../../dist/holds/holds.js';
import { MemoryStore } from '../../dist/holds/memory-store.js';
import { digestOf } from '../../dist/holds/store.js';

const digest = digestOf('k');

/** A cache in front of a shared store whose answers and notices the test gives. */
function cache(t) {
  const shared = {
    claim: () =>
      new Promise((resolve) => (shared.answer = (upstream) => resolve([{ upstream, age: 0 }]))),
    onMoved(listener) {
      shared.moved = (upstream) => listener(digest, upstream);
      shared.guessed = (upstream, age) => listener(digest, upstream, age);
    },
  };
  const holds = new Holds({ idle: 3_600_000, max: null, maxKeys: 10 }, 0, shared);
  t.teardown(() => holds.close());
  return { holds, shared };
}

// When both come in one packet, the notice is heard at once and the answer a few promises later.
test('the answer to a claim does not undo a move that came behind it', async (t) => {
  const { holds, shared } = cache(t);
  const holder = holds.hold({ digest, upstream: 'old' });
  shared.answer('old');
  shared.moved('new');
  t.is(await holder, 'new');
  t.is(holds.local.peek(digest), 'new');
});

test('nor does the answer to a report, and the next answer counts again', async (t) => {
  const { holds, shared } = cache(t);
  holds.local.settle({ digest, upstream: 'old' });
  const report = holds.report();
  shared.answer('old');
  shared.moved('new');
  await report;
  t.is(holds.local.use(digest), 'new');

  const next = holds.report();
  shared.answer('newer');
  await next;
  t.is(holds.local.peek(digest), 'newer');
});

test('a second guess, made while the store is away, does not overrule the real hold', async (t) => {
  const policy = { idle: 60_000, max: null, maxKeys: 10 };
  const store = new MemoryStore(policy);
  const holds = new Holds(policy, 0, store);
  t.teardown(() => holds.close());
  store.settle({ digest, upstream: 'real', age: 1000 });

  store.problem = 'away';
  holds.hold({ digest, upstream: 'real' });
  t.is(holds.hold({ digest, upstream: 'other', replaces: 'real', guessesAgain: true }), 'other');
  store.problem = undefined;
  await holds.report();
  t.deepEqual([store.peek(digest), holds.use(digest)], ['real', 'real']);
});

test('a guess that has won elsewhere replaces a later guess, and is contested by an earlier hold', (t) => {
  const { holds, shared } = cache(t);
  holds.local.settle({ digest, upstream: 'mine', age: 5000 });
  shared.guessed('later', 1000);
  t.like(holds.local.takeReports(1), [{ upstream: 'mine', contests: true }]);
  shared.guessed('earlier', 60_000);
  holds.use(digest);
  t.like(holds.local.takeReports(1), [{ upstream: 'earlier', firm: false }]);
});
