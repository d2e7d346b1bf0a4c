import { formatHostPort } from '../config/addresses.js';
import { describeUpstreams, type Status } from '../admin/status.js';
import type { Config } from '../config/schema.js';
import { Census } from '../pool/census.js';
import { membersOf } from '../pool/members.js';
import { type Change, Pool } from '../pool/pool.js';
import { type DataPlane, Gateway } from '../proxy/gateway.js';
import { createLogger, type Logger, LogSink } from '../telemetry/log.js';
import { percent } from '../telemetry/percent.js';

/** Owns the config, health and modes, and publishes a snapshot to the data plane on each change. */
export class Controller {
  url = '';
  readonly #config: Config;
  readonly #sink = new LogSink();
  readonly #log: Logger;
  readonly #pool = new Pool((change) => this.#changed(change));
  #plane: DataPlane | undefined;
  #census!: Census;

  constructor(config: Config) {
    this.#config = config;
    this.#log = createLogger(config.log.level, this.#sink);
  }

  async start(): Promise<void> {
    const pool = this.#pool;
    try {
      await pool.update(this.#config, membersOf(this.#config));
      this.#census = new Census(pool.snapshot);
      this.#plane = new Gateway(pool.snapshot, this.#log, (name, seen) =>
        pool.observed(name, seen),
      );
      const address = formatHostPort(await this.#plane.listen());
      this.url = `${this.#config.tls ? 'https' : 'http'}://${address}`;
    } catch (error) {
      await this.close();
      throw error;
    }
    const { upstreams } = pool.snapshot;
    const down = upstreams.filter(({ health }) => health === 'down');
    for (const { name } of down) {
      const cause = pool.why(name);
      this.#log.warn({ event: 'down', upstream: name, cause }, `${name} is down (${cause})`);
    }
    this.#log.info(
      { event: 'listening', url: this.url },
      `listening on ${this.url} with ${upstreams.length - down.length} of ${upstreams.length} upstreams up`,
    );
  }

  async status(): Promise<Status> {
    const tally = await this.#plane!.tally();
    return { upstreams: describeUpstreams(this.#pool, this.#census, tally) };
  }

  async close(): Promise<void> {
    await this.#plane?.close();
    this.#pool.close();
    this.#sink.flush();
  }

  #changed({ upstream, to, cause }: Change): void {
    const before = this.#census;
    void this.#plane?.publish(this.#pool.snapshot);
    this.#census = new Census(this.#pool.snapshot, before);
    const moved = this.#census.movedSince(before);
    this.#log[to === 'down' ? 'warn' : 'info'](
      { event: to, upstream, cause, moved },
      `${upstream} is ${to} (${cause}); ${percent(moved)} of keys moved`,
    );
  }
}
