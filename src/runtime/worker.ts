// The program that each worker runs: a Gateway that takes its orders from the primary.
import cluster from 'node:cluster';
import type { Config } from '../config/schema.js';
import { Holds } from '../holds/holds.js';
import { ignore } from '../errors.js';
import { placementFor, type Snapshot } from '../pool/snapshot.js';
import { Gateway } from '../listener/gateway.js';
import { createLogger, LogSink } from '../telemetry/log.js';
import { Channel } from './channel.js';
import { PrimaryStore } from './primary-store.js';
import type { PrimaryCalls, Update, WorkerCalls } from './protocol.js';

// A terminal or an init system may signal the whole group. Stopping is the primary's to arrange.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGUSR2']) process.on(signal, ignore);

const sink = new LogSink();
let snapshot: Snapshot | undefined;
let gateway: Gateway;
let holds: Holds | undefined;
let primaryStore: PrimaryStore;

function followHolds({ hold }: Config): void {
  if (hold?.store === 'cookie') hold = null;
  if (hold && holds) return holds.configure(hold);
  holds?.close();
  holds = hold ? new Holds(hold, 0, primaryStore) : undefined;
  if (hold) primaryStore.setTimeout(hold.timeout);
}

function follow({ config = snapshot!.config, upstreams, standing }: Update): Snapshot {
  if (config !== snapshot?.config) followHolds(config);
  if (config.hold?.store === 'memory') holds?.followRenames(standing?.departed);
  const placement = placementFor(upstreams, config, snapshot);
  return (snapshot = { config, upstreams, standing, placement });
}

const primary: Channel<PrimaryCalls, WorkerCalls> = new Channel<PrimaryCalls, WorkerCalls>(
  cluster.worker!,
  {
    start({ update, workers }) {
      const log = createLogger(update.config!.log.level, sink);
      primaryStore = new PrimaryStore(primary, log);
      gateway = new Gateway(follow(update), {
        log,
        sink,
        observer: (upstream, seen) => primary.tell('observed', { upstream, seen }),
        workers,
        holds: () => holds,
        onSigns: (signs) => primary.tell('signs', signs),
        onMoved: (cause) => primary.tell('movedByCookie', cause),
      });
      return gateway.start();
    },
    take: (socket) => gateway.take(socket),
    publish: (update) => gateway.publish(follow(update)),
    moved: ({ digest, upstream, guessAge }) => primaryStore.moved(digest, upstream, guessAge),
    tally: () => gateway.tally(),
    async close(lastCall) {
      await gateway.close(lastCall);
      await holds?.report();
      sink.flush();
      await new Promise((resolve) => process.stdout.write('', resolve));
    },
  },
);

primary.tell('loaded');
