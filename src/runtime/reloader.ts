import type { Reload, Status } from '../api.js';
import { describeProblem } from '../config/problems.js';
import { keepRunning } from '../config/restart.js';
import type { Config } from '../config/schema.js';
import type { ConfigSource } from '../config/source.js';
import { ignore, messageOf, RingwayError } from '../errors.js';
import { breathe } from '../system/timer.js';
import type { Journal } from '../telemetry/journal.js';
import type { Prospect, Site } from './site.js';
import { Watcher } from './watcher.js';

/** Keeps the site in step with its file, one change at a time. */
export class Reloader {
  readonly counts = { applied: 0, failed: 0 };
  #last: Status['reload'] = null;
  #restartNeeded: readonly string[] = [];
  readonly #site: Site;
  readonly #source: ConfigSource;
  readonly #journal: Journal;
  readonly #watcher: Watcher | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  /** The asked-for reload that has yet to read the file. Later askers can share it. */
  #waiting: Promise<Reload> | undefined;
  #reads = 0;
  #closed = false;

  constructor(site: Site, source: ConfigSource, journal: Journal) {
    this.#site = site;
    this.#source = source;
    this.#journal = journal;
    if (source.file === undefined) return;
    this.#watcher = new Watcher(source.file, site.config, source.reload, (saved) => {
      // While it waits its turn, an asked-for reload may read a newer file.
      const reads = this.#reads;
      this.#inTurn(async () => reads === this.#reads && this.#reload('a saved file', saved)).catch(
        ignore,
      );
    });
  }

  get status(): Pick<Status, 'reload' | 'restartNeeded'> {
    return { reload: this.#last, restartNeeded: this.#restartNeeded };
  }

  start(): Promise<void> {
    return this.#inTurn(() => this.#site.start());
  }

  reload(cause: string): Promise<Reload> {
    return (this.#waiting ??= this.#inTurn(() => {
      this.#waiting = undefined;
      this.#reads++;
      this.#watcher?.markRead();
      return this.#reload(cause, this.#source.reload());
    }));
  }

  /** Resolves once any change that is under way has ended. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#queue;
    this.#watcher?.stop();
    await this.#site.freeze();
  }

  #inTurn<T>(step: () => Promise<T>): Promise<T> {
    const done = this.#queue.then(() => {
      if (this.#closed) throw new RingwayError('the proxy is stopping');
      return step();
    });
    this.#queue = done.catch(ignore);
    return done;
  }

  async #reload(cause: string, wanted: Promise<Config>): Promise<Reload> {
    let prospect: Prospect, config: Config, restartNeeded: string[];
    try {
      ({ config, restartNeeded } = keepRunning(this.#site.config, await wanted));
      await breathe();
      prospect = await this.#site.consider(config);
    } catch (error) {
      this.counts.failed++;
      const errors = messageOf(error).split('\n');
      this.#last = { time: new Date().toISOString(), ok: false, errors };
      const message = `reload failed, and the old config stays:\n${messageOf(error)}`;
      this.#journal.record({ type: 'reload-failed', cause, message }, { errors });
      throw error;
    }
    const outcome = await this.#site.reload(prospect, cause);
    this.#watcher?.follow(config);
    this.counts.applied++;
    this.#last = { time: new Date().toISOString(), ok: true, errors: [] };
    this.#restartNeeded = restartNeeded;
    if (restartNeeded.length > 0) {
      const message = `a change to ${restartNeeded.join(', ')} needs a restart, and has not been applied`;
      this.#journal.record({ type: 'restart-needed', cause, message }, { settings: restartNeeded });
    }
    const cautions = config.cautions.map(describeProblem);
    return { ...outcome, restartNeeded, ...(cautions.length > 0 && { cautions }) };
  }
}
