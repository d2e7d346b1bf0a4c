// One proxy's decisions about holds, from the real parts, with no sockets and the test's clock.
import { resolveConfig } from '../../../dist/config/load.js';
import { Copy } from '../../../dist/holds/copy.js';
import { Holds } from '../../../dist/holds/holds.js';
import { recordingLag } from '../../../dist/holds/memory-store.js';
import { RecordReader } from '../../../dist/holds/records.js';
import { digestOf } from '../../../dist/holds/store.js';
import { Graces } from '../../../dist/pool/graces.js';
import { peersOf, placementFor } from '../../../dist/pool/snapshot.js';
import { HeldKey } from '../../../dist/routing/held-key.js';
import { Router } from '../../../dist/routing/router.js';
import { Strangers } from '../../../dist/routing/strangers.js';

export const GRACE = 30_000;
export const IDLE = 600_000;
export const config = resolveConfig({
  key: 'ip',
  upstreams: ['a:1'],
  hash: { points: 16 },
  hold: { grace: `${GRACE}ms`, idle: `${IDLE}ms`, maxKeys: 100 },
});

export class Replica {
  /** By server: what its last probe found wrong with it. */
  faults = new Map();
  #world;
  #disk = [];

  constructor(world) {
    this.#world = world;
    this.#boot([]);
  }

  /** As after kill -9: only what has been written is left. */
  restart() {
    const { names } = this.graces;
    this.copy.flush(); // A mere use is written at the end of its turn.
    this.close();
    this.#boot(names);
  }

  /** What its timers do: check on Redis, and report to it. */
  async sync(reconnecting) {
    if (reconnecting) this.holds.shared.recovered();
    await this.holds.shared.claim([]);
    await this.holds.report();
  }

  close() {
    this.copy.stop();
    this.holds.close();
  }

  #boot(names) {
    const clock = () => this.#world.now;
    const shared = this.#world.redis?.connect();
    if (shared) this.#disk = [];
    this.holds = new Holds(config.hold, 0, shared, clock);
    new RecordReader(this.holds.local, recordingLag(config.hold)).read(Buffer.concat(this.#disk));
    this.copy = new Copy(this.holds.local, (records) => this.#disk.push(Buffer.from(records)));
    this.strangers = new Strangers(clock);
    this.graces = new Graces();
    this.graces.remember(names, clock());
    this.publish();
  }

  publish() {
    const upstreams = this.#world.listed.map((server) => ({
      name: server.name,
      address: { host: '127.0.0.1', port: server.port, secure: false },
      weight: 1,
      tier: 0,
      mode: server.mode,
      health: this.faults.has(server) ? 'down' : 'up',
      fault: this.faults.get(server),
      server,
    }));
    const standing = this.graces.follow(upstreams, config.hold, this.#world.now);
    const placement = placementFor(upstreams, config, this.router?.snapshot);
    const { redis, replicas, servers } = this.#world;
    const said = ({ faults }) => ({
      out: servers.filter((one) => !one.listed || faults.has(one)).map(({ name }) => name),
    });
    if (!redis) this.holds.followRenames(standing.departed);
    else
      standing.peers = peersOf(
        redis.down ? undefined : replicas.filter((one) => one !== this).map(said),
      );
    this.router = new Router({ config, upstreams, placement, standing });
  }

  /** Tries upstreams as a Transit does. Gives the server that answers, which may issue a key. */
  async request(key, issues) {
    const held = key === '' ? undefined : new HeldKey(this, this.holds, key);
    for (const tried = []; ;) {
      const route = await (held ? held.route(tried) : this.router.route('', tried));
      if (!route) return undefined;
      const { name, server } = this.router.snapshot.upstreams[route.member];
      const fault = this.#world.connect(this, server);
      if (!fault) {
        await held?.servedBy(name);
        if (issues)
          await this.holds.hold({
            digest: digestOf(issues),
            upstream: name,
            replaces: true,
            issued: true,
          });
        return server;
      }
      held?.noteFault(name, fault);
      tried.push(name);
    }
  }
}
