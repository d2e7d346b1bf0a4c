import { existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { HoldFile, readHolds } from '../../dist/holds/hold-file.js';
import { MemoryStore } from '../../dist/holds/memory-store.js';
import { digestOf } from '../../dist/holds/store.js';
import { keys } from '../support/client.js';
import { save, scratchFolder } from '../support/files.js';
import { until } from '../support/wait.js';

const newStore = () => new MemoryStore({ idle: 3_600_000, max: null, maxKeys: 10_000 });
const contentsOf = (store) =>
  [...store.holds()].map(({ digest, upstream }) => `${digest} ${upstream}`).sort();

function read(path) {
  const store = newStore();
  return { outcome: readHolds(path, store, 0), holds: contentsOf(store) };
}

async function keptStore(t) {
  const [path, store] = [join(scratchFolder(t), 'holds'), newStore()];
  const file = new HoldFile(path, store, (error) => t.fail(error.message));
  t.teardown(() => file.close());
  await file.rewrite();
  const hold = (key, upstream) => store.settle({ digest: digestOf(key), upstream, replaces: true });
  return { path, store, file, hold };
}

test('at every turn of a compaction the file has every hold, and then it is small again', async (t) => {
  const { path, store, hold } = await keptStore(t);
  const all = keys(2500);
  for (const upstream of ['a', 'b', 'c']) for (const key of all) hold(key, upstream);
  await nextTurn();
  t.true(existsSync(`${path}.new`));
  for (let turn = 0; turn < 12; turn++) {
    hold(all[turn * 200], 'd');
    hold(`new-${turn}`, 'd');
    if (turn === 1) store.rename('c', 'e');
    t.deepEqual(read(path).holds, contentsOf(store));
    await nextTurn();
  }
  await until(() => statSync(path).size < 1.1 * 40 * store.size);
  t.deepEqual(read(path).holds, contentsOf(store));
});

test('a file that is cut anywhere, or ends in zeros, keeps all its whole records', async (t) => {
  const { path, file, hold } = await keptStore(t);
  const ends = keys(4).map((key, index) => {
    hold(key, 'name'.repeat(1 + 6 * index));
    return statSync(path).size;
  });
  await file.close();
  const whole = readFileSync(path);
  for (let length = 40; length <= whole.length; length++) {
    const { outcome, holds } = read(save(path, whole.subarray(0, length)));
    t.is(typeof outcome, 'number');
    t.is(holds.length, ends.filter((end) => end <= length).length);
  }
  t.like(read(save(path, Buffer.concat([whole, Buffer.alloc(4096)]))), { outcome: whole.length });
});
