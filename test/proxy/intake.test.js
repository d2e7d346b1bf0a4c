import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { Intake } from '../../dist/proxy/intake.js';

test('requests start at once, or a few a turn and in order while connections arrive', async (t) => {
  const intake = new Intake();
  const started = [];
  const enter = (id) => intake.enter({ admit: () => started.push(id) });
  enter(0);
  const counts = [started.length];

  intake.noteConnection();
  for (let id = 1; id <= 20; id++) enter(id);
  for (const another of [true, false, false]) {
    await nextTurn();
    counts.push(started.length);
    if (another) intake.noteConnection();
  }
  enter(21);
  t.deepEqual(counts, [1, 5, 9, 21]);
  t.deepEqual(started, [...Array(22).keys()]);
});
