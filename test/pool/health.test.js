import test from 'ava';
import { resolveConfig } from '../../dist/config/load.js';
import { Health } from '../../dist/pool/health.js';

const { health: settings } = resolveConfig({ key: 'ip', upstreams: ['a:1'], health: { rise: 3 } });
const EVENTS = {
  '+': (health) => health.probed({ good: true }, settings),
  '-': (health) => health.probed({ good: false, cause: 'no' }, settings),
  x: (health) => health.observed({ saw: 'connect failure', cause: 'no' }, settings, 0),
  o: (health) => health.observed({ saw: 'connect' }, settings, 0),
};

// + and - are probes, x and o connects. Below each is the verdict after it: ^ for up.
for (const [rule, events, verdicts] of [
  ['a newcomer is up after one good probe', '--+', '..^'],
  ['`fall` failed probes in a row mark it down', '+-+--', '^^^^.'],
  ['`rise` good probes in a row bring it back', '+--++-+++', '^^......^'],
  ['failed connects in a row mark it down at once', '+xxoxxx', '^^^^^^.'],
  ['only probes bring it back', '+xxxo+++x', '^^^....^^'],
]) {
  test(rule, (t) => {
    const health = new Health();
    t.is(
      [...events].map((event) => (EVENTS[event](health), health.up ? '^' : '.')).join(''),
      verdicts,
    );
  });
}

test('an ejection doubles on repeats up to 5 minutes, and is forgotten after 5 good ones', (t) => {
  const health = new Health();
  EVENTS['+'](health);
  let now = 0;
  const eject = (after) => {
    now += after;
    for (let i = 0; i < 3; i++)
      health.observed({ saw: 'bad answer', cause: '500' }, settings, now, () => true);
    EVENTS['+'](health);
    t.false(health.up);
    const seconds = (health.ejectedUntil - now) / 1000;
    now = health.ejectedUntil;
    health.endEjection();
    return seconds;
  };
  t.deepEqual([0, 0, 0, 0, 0, 0, 0, 300_000].map(eject), [10, 20, 40, 80, 160, 300, 300, 10]);
});
