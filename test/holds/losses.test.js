import test from 'ava';
import { Losses } from '../../dist/holds/losses.js';

const MINUTE = 60_000;

test('losses are recent for five minutes, and the last one is remembered for good', (t) => {
  const losses = new Losses();
  losses.note(0, 0);
  t.deepEqual(losses.recent(0), { lost: 0, quietFor: null });
  losses.note(3, 0);
  losses.note(4, 1000);
  losses.note(10, 2 * MINUTE);
  losses.note(10, 3 * MINUTE);
  t.deepEqual(losses.recent(3 * MINUTE), { lost: 10, quietFor: MINUTE });
  t.deepEqual(losses.recent(6 * MINUTE), { lost: 6, quietFor: 4 * MINUTE });
  t.deepEqual(losses.recent(60 * MINUTE), { lost: 0, quietFor: 58 * MINUTE });
});
