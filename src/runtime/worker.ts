// The program that each worker runs: a Gateway that takes its orders from the primary.
import cluster from 'node:cluster';
import type { Config } from '../config/schema.js';
import { Holds } from '../holds/holds.js';
import { ignore } from '../errors.js';
import { placementFor, type SiteSnapshot, type Snapshot } from '../pool/snapshot.js';
import { Gateway } from '../listener/gateway.js';
import { createLogger, type Logger, LogSink } from '../telemetry/log.js';
import { Channel } from './channel.js';
import { PrimaryStore } from './primary-store.js';
import type { PoolUpdate, PrimaryCalls, Update, WorkerCalls } from './protocol.js';

// A terminal or an init system may signal the whole group. Stopping is the primary's to arrange.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGUSR2']) process.on(signal, ignore);

const sink = new LogSink();
const held = new Map<string, { holds: Holds; store: PrimaryStore }>();
let site: SiteSnapshot | undefined;
let gateway: Gateway;
let log: Logger;

function followHolds(pool: string, hold: Config['hold']): void {
  const known = held.get(pool);
  if (!hold || hold.store === 'cookie') {
    held.delete(pool);
    return known?.holds.close();
  }
  if (known) return known.holds.configure(hold);
  const store = new PrimaryStore(primary, pool, log);
  store.setTimeout(hold.timeout);
  held.set(pool, { holds: new Holds(hold, 0, store), store });
}

function followPool(pool: string, update: PoolUpdate, earlier: Snapshot | undefined): Snapshot {
  const { config = earlier!.config, upstreams, standing } = update;
  if (update.config) followHolds(pool, config.hold);
  if (config.hold?.store === 'memory') held.get(pool)!.holds.followRenames(standing?.departed);
  return { config, upstreams, standing, placement: placementFor(upstreams, config, earlier) };
}

function follow({ config = site!.config, port, pools: changes }: Update): SiteSnapshot {
  const pools = new Map(site?.pools);
  for (const [name, change] of changes) {
    if (change) pools.set(name, followPool(name, change, pools.get(name)));
    else if (pools.delete(name)) followHolds(name, null);
  }
  return (site = { config, port, pools });
}

const primary: Channel<PrimaryCalls, WorkerCalls> = new Channel<PrimaryCalls, WorkerCalls>(
  cluster.worker!,
  {
    start({ update, workers }) {
      log = createLogger(update.config!.log.level, sink);
      gateway = new Gateway(follow(update), {
        log,
        sink,
        workers,
        holds: (pool) => held.get(pool)?.holds,
        witness: {
          observed: (pool, upstream, seen) => primary.tell('observed', { pool, upstream, seen }),
          moved: (pool, cause) => primary.tell('movedByCookie', { pool, cause }),
          signs: (pool, signs) => primary.tell('signs', { pool, signs }),
        },
      });
      return gateway.start();
    },
    take: (socket) => gateway.take(socket, false),
    takePlain: (socket) => gateway.take(socket, true),
    publish: (update) => gateway.publish(follow(update)),
    moved: ({ pool, digest, upstream, guessAge }) =>
      held.get(pool)?.store.moved(digest, upstream, guessAge),
    tally: () => gateway.tally(),
    async close(lastCall) {
      await gateway.close(lastCall);
      await Promise.all([...held.values()].map(({ holds }) => holds.report()));
      sink.flush();
      await new Promise((resolve) => process.stdout.write('', resolve));
    },
  },
);

primary.tell('loaded');
